//! A model of the builder, written for clarity and not for speed. It predicts the kinds of problem that
//! `build` reports, and which registration and decorators each lookup gets.

use std::collections::{HashMap, HashSet};

use container::ErrorKind::{self, Ambiguous, Duplicate, InvalidOption, Missing};

use super::Lookups;
use super::calls::{
    ARGUMENTS, Argument, Call, Chained, DecoratorMethod, DecoratorOption, Method, NAMES, Name,
    SERVICES, Service,
};
use super::registration::{Binding, Dependency, Key, Registration, State};

/// The kinds of problem that the model predicts. Cycles and lifetimes have a model of their own.
pub const PREDICTED_KINDS: [ErrorKind; 4] = [Missing, Ambiguous, Duplicate, InvalidOption];

/// The index of a registration, and the index of one of its bindings.
type BindingId = (usize, usize);

/// The selected name of each key that a call of `select` applies to.
type Selected = HashMap<Key, Name>;

/// The reason why a lookup finds no binding.
#[derive(Clone, Copy, PartialEq)]
enum Miss {
    Missing,
    Ambiguous,
    /// No binding has the selected name, which is reported for the call of `select`.
    UnknownSelection,
}

/// One decorator in the model.
#[derive(Clone)]
struct Decorator {
    service: Service,
    /// The label that the decorator puts around the inner label. An interceptor has none.
    label: Option<usize>,
    options: Vec<DecoratorOption>,
    takes_writer: bool,
}

/// The state of a builder. After [`Model::build`] it is the state that a fork or child starts from.
#[derive(Clone, Default)]
pub struct Model {
    registrations: Vec<Registration>,
    decorators: Vec<Decorator>,
    requirements: Vec<Dependency>,
    selections: HashMap<Service, Name>,
    /// The calls of `select` on the current builder, which override the inherited selections.
    new_selections: Vec<(Service, Name)>,
    /// The type and name of each binding that `remove` has dropped on the current builder.
    removed: Vec<(Service, Option<Name>)>,
    problems: HashSet<ErrorKind>,
    next_rank: usize,
    has_module: bool,
    /// Whether `stub_missing` was called. The model does not predict the effect of that call.
    pub stubs_missing: bool,
}

impl Model {
    /// Records one builder call.
    pub fn apply(&mut self, call: &Call) {
        match *call {
            Call::Register { label, method, ref options } => {
                self.register(label.to_string(), method, options)
            }
            Call::Decorate { label, method, ref options } => self.decorators.push(Decorator {
                service: match method {
                    DecoratorMethod::Decorator(service)
                    | DecoratorMethod::TryDecorator(service) => service,
                    _ => Service::Reader,
                },
                label: (method != DecoratorMethod::Intercept).then_some(label),
                options: options.clone(),
                takes_writer: method == DecoratorMethod::TryMacroWithWriter,
            }),
            Call::Remove(service) => self.remove(service),
            Call::RemoveDecorators(service) => {
                if !self.decorators.iter().any(|decorator| decorator.service == service) {
                    self.problems.insert(Missing);
                }
                self.decorators.retain(|decorator| decorator.service != service);
            }
            Call::Select(service, name) => self.new_selections.push((service, name)),
            Call::ScopeInput(service) | Call::OptionalScopeInput(service) => {
                let is_declared = |other: &Registration| other.is_input && other.built == service;
                if !self.registrations.iter().any(is_declared) {
                    self.register("input".into(), Method::Delegate(service), &[]);
                    self.registrations.last_mut().unwrap().is_input = true;
                }
            }
            Call::Require(service) => self.requirements.push(Dependency::required(service, None)),
            Call::RequireNamed(service, name) => {
                self.requirements.push(Dependency::required(service, Some(name)))
            }
            Call::Handler => self.requirements.push(Dependency::required(Service::Reader, None)),
            Call::Include if !self.has_module => {
                self.has_module = true;
                self.register(
                    "module".into(),
                    Method::Delegate(Service::Beta),
                    &[Chained::Named("c")],
                );
            }
            Call::StubMissing => self.stubs_missing = true,
            Call::Include | Call::RegisterAuto | Call::StartRequired | Call::Strict => {}
        }
    }

    fn register(&mut self, label: String, method: Method, options: &[Chained]) {
        let (registration, is_valid) = Registration::new(label, self.next_rank, method, options);
        self.next_rank += 1;
        self.registrations.push(registration);
        if !is_valid {
            self.problems.insert(InvalidOption);
        }
    }

    fn remove(&mut self, service: Service) {
        let matches = |registration: &mut Registration| {
            registration.built == service
                || registration.bindings.iter().any(|binding| binding.service == service)
        };
        let removed: Vec<_> = self.registrations.extract_if(.., matches).collect();
        if removed.is_empty() {
            self.problems.insert(Missing);
        }
        for binding in removed.iter().flat_map(|registration| &registration.bindings) {
            self.removed.push((binding.service, binding.name));
        }
    }

    /// Applies selections, fallbacks and replacements, and returns the kinds of the wiring's problems.
    pub fn build(&mut self) -> HashSet<ErrorKind> {
        self.forget_removed();
        self.apply_selections();
        self.apply_fallbacks();
        self.apply_replacements();
        for registration in &mut self.registrations {
            registration.bindings.retain(|binding| binding.state == State::Active);
        }
        self.registrations.retain(|registration| !registration.bindings.is_empty());
        self.check_bindings();
        self.check_dependencies();
        std::mem::take(&mut self.problems)
    }

    /// Excuses the decorators, and drops the selections, that referred to a removed registration.
    fn forget_removed(&mut self) {
        for (service, name) in std::mem::take(&mut self.removed) {
            for decorator in &mut self.decorators {
                if decorator.service == service {
                    decorator.options.push(DecoratorOption::IfPresent);
                }
            }
            let mut bindings =
                self.registrations.iter().flat_map(|registration| &registration.bindings);
            if bindings.any(|binding| binding.service == service && binding.name == name) {
                continue;
            }
            let is_removed = |selected: Service, selected_name: Name| {
                selected == service && Some(selected_name) == name
            };
            self.selections.retain(|&selected, name| !is_removed(selected, name));
            self.new_selections.retain(|&(selected, name)| !is_removed(selected, name));
        }
    }

    fn apply_selections(&mut self) {
        let mut first = HashMap::new();
        for (service, name) in std::mem::take(&mut self.new_selections) {
            if *first.entry(service).or_insert(name) != name {
                self.problems.insert(Duplicate);
            }
        }
        self.selections.extend(first);
    }

    fn apply_fallbacks(&mut self) {
        let identity = |binding: &Binding| (binding.service, binding.argument, binding.name);
        let mut taken = HashSet::new();
        for registration in &self.registrations {
            for binding in &registration.bindings {
                if binding.state == State::Active && !binding.is_fallback {
                    taken.insert(identity(binding));
                }
            }
        }
        for Registration { bindings, .. } in &mut self.registrations {
            bindings.retain(|binding| !binding.is_fallback || taken.insert(identity(binding)));
        }
    }

    fn apply_replacements(&mut self) {
        let selected = self.selected();
        // A replacement's own `as_default` does not redirect the other replacements of the same builder.
        let mut new_defaults = Vec::new();
        for index in 0..self.registrations.len() {
            let bindings = &self.registrations[index].bindings;
            if !bindings.iter().any(|binding| binding.state == State::Replacing) {
                continue;
            }
            if self.registrations[index].is_ready_value {
                self.redirect_to_factories(index, &selected);
            }
            let mut has_match = false;
            for position in 0..self.registrations[index].bindings.len() {
                let mut binding = self.registrations[index].bindings[position].clone();
                let target = self.target_of(&binding, binding.argument, &selected);
                has_match |= target != Err(Miss::Missing);
                binding.state = State::Active;
                match target {
                    Ok((registration, old)) => {
                        if binding.is_default || new_defaults.contains(&(registration, old)) {
                            new_defaults.push((index, position));
                        }
                        let old = &mut self.registrations[registration].bindings[old];
                        binding = Binding {
                            is_fallback: false,
                            has_replaced_another: true,
                            ..old.clone()
                        };
                        old.state = State::Dropped;
                    }
                    Err(Miss::Missing) => {}
                    Err(Miss::UnknownSelection) => binding.state = State::Dropped,
                    Err(Miss::Ambiguous) => {
                        binding.state = State::Dropped;
                        self.problems.insert(Ambiguous);
                    }
                }
                self.registrations[index].bindings[position] = binding;
            }
            if !has_match {
                self.problems.insert(Missing);
            }
        }
        for (index, position) in new_defaults {
            self.registrations[index].bindings[position].is_default = true;
        }
    }

    /// Makes a ready mock replace the factories of each of its types that has no plain registration.
    fn redirect_to_factories(&mut self, index: usize, selected: &Selected) {
        let bindings = std::mem::take(&mut self.registrations[index].bindings);
        let replaces_application_service = bindings.iter().any(|binding| {
            match self.target_of(binding, Argument::None, selected) {
                Ok(target) => !self.is_extra_type_of_mock(target),
                Err(miss) => miss != Miss::Missing,
            }
        });
        for binding in bindings {
            let mut arguments = Vec::new();
            if self.target_of(&binding, Argument::None, selected) == Err(Miss::Missing) {
                arguments = vec![Argument::U8, Argument::U16];
                arguments.retain(|&argument| match self.target_of(&binding, argument, selected) {
                    Ok((target, _)) if self.registrations[target].is_ready_value => true,
                    Err(Miss::Missing) => false,
                    _ => !replaces_application_service,
                });
            }
            if arguments.is_empty() {
                arguments.push(Argument::None);
            }
            for argument in arguments {
                self.registrations[index].bindings.push(Binding { argument, ..binding.clone() });
            }
        }
    }

    /// Returns whether a ready mock provides this binding in addition to the service that it replaced.
    fn is_extra_type_of_mock(&self, id: BindingId) -> bool {
        let mock = &self.registrations[id.0];
        let binding = self.binding(id);
        mock.is_ready_value
            && (binding.service == mock.built || !binding.has_replaced_another)
            && mock
                .bindings
                .iter()
                .any(|other| other.service != binding.service && other.has_replaced_another)
    }

    /// Returns the binding that `replacement` would replace among those that take `argument`.
    fn target_of(
        &self,
        replacement: &Binding,
        argument: Argument,
        selected: &Selected,
    ) -> Result<BindingId, Miss> {
        self.find((replacement.service, argument), replacement.name, selected)
    }

    fn binding(&self, (registration, binding): BindingId) -> &Binding {
        &self.registrations[registration].bindings[binding]
    }

    /// Returns the active bindings of a key, in the order of a collection.
    fn bindings_of(&self, (service, argument): Key) -> Vec<BindingId> {
        let mut ids = Vec::new();
        for (index, registration) in self.registrations.iter().enumerate() {
            for (position, binding) in registration.bindings.iter().enumerate() {
                if binding.state == State::Active
                    && binding.service == service
                    && binding.argument == argument
                {
                    ids.push((index, position));
                }
            }
        }
        ids.sort_by_key(|&id| self.binding(id).rank);
        ids
    }

    fn named(&self, key: Key, name: Name) -> Option<BindingId> {
        self.bindings_of(key).into_iter().find(|&id| self.binding(id).name == Some(name))
    }

    /// Applies each selection to the keys of its type that have the name, or to all its keys if none does.
    fn selected(&self) -> Selected {
        let mut selected = Selected::new();
        for (&service, &name) in &self.selections {
            let keys = ARGUMENTS.map(|argument| (service, argument));
            let is_known = keys.iter().any(|&key| self.named(key, name).is_some());
            for key in keys {
                if self.named(key, name).is_some()
                    || (!is_known && !self.bindings_of(key).is_empty())
                {
                    selected.insert(key, name);
                }
            }
        }
        selected
    }

    /// Returns the binding with the given name, or the default if there is no name.
    fn find(&self, key: Key, name: Option<Name>, selected: &Selected) -> Result<BindingId, Miss> {
        if let Some(name) = name {
            return self.named(key, name).ok_or(Miss::Missing);
        }
        if let Some(name) = selected.get(&key) {
            return self.named(key, name).ok_or(Miss::UnknownSelection);
        }
        let tiers: [fn(&Binding) -> bool; 3] =
            [|binding| binding.is_default, |binding| binding.name.is_none(), |_| true];
        for is_in_tier in tiers {
            let mut ids = self.bindings_of(key);
            ids.retain(|&id| is_in_tier(self.binding(id)));
            match ids[..] {
                [] => {}
                [only] => return Ok(only),
                _ => return Err(Miss::Ambiguous),
            }
        }
        Err(Miss::Missing)
    }

    /// Reports repeated names, several defaults, and selections of a name that no binding has.
    fn check_bindings(&mut self) {
        let selected = self.selected();
        let other_keys = [Service::Derived, Service::Stub].map(|service| (service, Argument::None));
        for key in all_keys().chain(other_keys) {
            let ids = self.bindings_of(key);
            let count = |matches: &dyn Fn(&Binding) -> bool| {
                ids.iter().filter(|&&id| matches(self.binding(id))).count()
            };
            let repeats_name =
                NAMES.iter().any(|&name| count(&|binding| binding.name == Some(name)) > 1);
            let default_count = count(&|binding| binding.is_default);
            if repeats_name {
                self.problems.insert(Duplicate);
            }
            if default_count > 1 && !selected.contains_key(&key) {
                self.problems.insert(Ambiguous);
            }
        }
        for (&service, &name) in &self.selections {
            if ARGUMENTS.iter().all(|&argument| self.named((service, argument), name).is_none()) {
                self.problems.insert(Missing);
            }
        }
    }

    /// Reports decorators that wrap nothing, and dependencies that are missing or ambiguous.
    fn check_dependencies(&mut self) {
        let selected = self.selected();
        let mut dependencies = self.requirements.clone();
        dependencies
            .extend(self.registrations.iter().filter_map(|registration| registration.dependency));
        for decorator in &self.decorators {
            let wraps_any =
                |key| self.bindings_of(key).into_iter().any(|id| self.wraps(decorator, key, id));
            let is_used = all_keys().any(wraps_any);
            if is_used && decorator.takes_writer {
                dependencies.push(Dependency::required(Service::Writer, None));
            }
            if !is_used && !decorator.options.contains(&DecoratorOption::IfPresent) {
                self.problems.insert(Missing);
            }
        }
        for dependency in dependencies {
            match self.find(dependency.key, dependency.name, &selected) {
                Err(Miss::Missing) if !dependency.is_optional => _ = self.problems.insert(Missing),
                Err(Miss::Ambiguous) => _ = self.problems.insert(Ambiguous),
                _ => {}
            }
        }
    }

    fn wraps(&self, decorator: &Decorator, key: Key, id: BindingId) -> bool {
        decorator.service == key.0
            && decorator.options.iter().all(|option| match *option {
                DecoratorOption::WhenDefault => self.find(key, None, &self.selected()) == Ok(id),
                DecoratorOption::WhenNamed(name) => self.binding(id).name == Some(name),
                DecoratorOption::IfPresent => true,
            })
    }

    /// Returns the labels that the built container resolves for a key.
    pub fn look_up(&self, key: Key) -> Lookups {
        let label = |id: BindingId| {
            let mut text = self.registrations[id.0].label.clone();
            for decorator in
                self.decorators.iter().filter(|decorator| self.wraps(decorator, key, id))
            {
                if let Some(label) = decorator.label {
                    text = format!("{label}({text})");
                }
            }
            Ok(text)
        };
        let selected = self.selected();
        let resolve = |name| match self.find(key, name, &selected) {
            Ok(id) => label(id),
            Err(Miss::Ambiguous) => Err(Ambiguous),
            Err(_) => Err(Missing),
        };
        Lookups {
            default: resolve(None),
            named: NAMES.map(|name| resolve(Some(name))),
            all: self.bindings_of(key).into_iter().map(label).collect(),
        }
    }
}

/// Returns every combination of a service that lookups can name and an argument type.
pub fn all_keys() -> impl Iterator<Item = Key> {
    SERVICES.into_iter().flat_map(|service| ARGUMENTS.map(|argument| (service, argument)))
}
