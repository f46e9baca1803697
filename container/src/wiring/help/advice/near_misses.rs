//! Advice on a dependency that may be absent (an `Option`, a `Vec` or a `Named`) and has a near miss, which is a
//! registration that almost matches. Such a mistake causes no error. It only leaves the dependency empty or short.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Advice;
use crate::error::text::{at, short_name};
use crate::key::{Key, Type};
use crate::registrations::{Cardinality, Descriptor, Form, Required, Site};
use crate::sorting::sort_by_number;
use crate::wiring::help::fixes::{how_to_fix, named_option};
use crate::wiring::help::near_miss::{
    Mismatch, NearMiss, Origin, Wanted, compare, provides_a_trait,
};
use crate::wiring::type_names::{
    in_arc, innermost, is_number, is_unnameable_future, without_auto_traits,
};
use crate::wiring::{Miss, Wiring};

/// The largest number of dependencies in one list of an [`Index`] that a registration is compared with.
/// The limit keeps `graph()` linear in the size of the wiring.
const MAX_COMPARISONS: usize = 64;

/// The result of the search for registrations that almost match an `Option`, a `Vec` or a `Named` parameter.
#[derive(Default)]
pub(super) struct NearMisses {
    /// One piece of advice for each near miss that is very likely a mistake.
    pub advice: Vec<Advice>,
    /// The nodes of the registrations that `advice` or a warning already reports.
    pub reported: Vec<usize>,
    /// The fixes for near misses that are too uncertain to be advice, by the node of the registration.
    /// They are shown only as part of the advice on unused services.
    pub suggestions: FxHashMap<usize, String>,
}

/// A dependency that is allowed to find no service: an `Option`, a `Vec` or a `Named`.
struct OptionalDependency<'a> {
    wanted: Wanted<'a>,
    dependent: Dependent,
    site: Site,
    found: Found,
}

/// The function that has a dependency as a parameter.
#[derive(Clone, Copy)]
enum Dependent {
    /// The constructor or decorator of the node with this index.
    Node(usize),
    /// The web handler with this type name.
    Handler(&'static str),
}

/// What a dependency receives in the current wiring.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Found {
    Nothing,
    /// An `Option` receives an `.if_absent()` fallback.
    Fallback,
    /// An `Option` receives an ordinary registration.
    Service,
    /// A `Vec` or a `Named` has at least one member.
    Members,
}

/// An index of the optional dependencies by type and by name. It finds the dependencies that a registration could be
/// meant for, without comparing the registration with every dependency.
#[derive(Default)]
struct Index<'a> {
    /// The dependencies for each service type, ignoring wrappers and auto traits.
    by_type: FxHashMap<String, Vec<&'a OptionalDependency<'a>>>,
    /// The dependencies that ask for each name with `.using`.
    by_name: FxHashMap<&'a str, Vec<&'a OptionalDependency<'a>>>,
    /// Every optional dependency, the likeliest mistakes first.
    all: Vec<&'a OptionalDependency<'a>>,
}

impl<'a> Index<'a> {
    fn new(dependencies: &'a [OptionalDependency<'a>]) -> Self {
        let mut index = Self { all: dependencies.iter().collect(), ..Self::default() };
        // Only the start of each list is compared. One type can be wanted under any number of names, so the
        // dependencies with a name come last. Those that found nothing are the likelier mistakes, and come first.
        sort_by_number(&mut index.all, |dependency| {
            let has_name = dependency.wanted.name.is_some();
            let has_found = dependency.found != Found::Nothing;
            let is_other_than_named = dependency.wanted.cardinality != Cardinality::AllNamed;
            4 * u64::from(has_name) + 2 * u64::from(has_found) + u64::from(is_other_than_named)
        });
        for &dependency in &index.all {
            let service = Self::type_key(dependency.wanted.key.service);
            index.by_type.entry(service).or_default().push(dependency);
            if let Some(name) = dependency.wanted.name {
                index.by_name.entry(name).or_default().push(dependency);
            }
        }
        index
    }

    /// Returns the name of a type without its wrappers and auto traits, which is its key in `by_type`.
    fn type_key(service: Type) -> String {
        without_auto_traits(innermost(service.name()))
    }

    /// Returns the dependencies to compare a registration with. A dependency may appear more than once.
    fn candidates(&self, descriptor: &Descriptor) -> Vec<&'a OptionalDependency<'a>> {
        let mut lists = Vec::new();
        for binding in &descriptor.bindings {
            lists.extend(binding.name.as_deref().and_then(|name| self.by_name.get(name)));
            lists.extend(self.by_type.get(&Self::type_key(binding.key.service)));
        }
        lists.extend(self.by_type.get(&Self::type_key(descriptor.constructed.service)));
        lists.push(&self.all);
        lists.into_iter().flat_map(|list| list.iter().take(MAX_COMPARISONS)).copied().collect()
    }
}

/// How a near miss of an optional dependency is shown. The variants are ordered from the strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    /// The near miss gets advice of its own.
    Advise,
    /// The fix is only added to the advice on unused services.
    Suggest,
}

impl OptionalDependency<'_> {
    /// Decides how to show a near miss of this dependency. Returns `None` if it is probably intended.
    ///
    /// Users assert that there is no advice, so a guess from the names of types is never more than a suggestion.
    fn judge(&self, wiring: &Wiring, near_miss: &NearMiss<'_>) -> Option<Verdict> {
        if self.is_wrapped_by(near_miss) {
            return None;
        }
        let NearMiss { descriptor, binding, mismatch, .. } = *near_miss;
        let bound = binding.key.service.name();
        let is_empty = self.found == Found::Nothing;
        let has_its_service = self.found == Found::Service;
        let advise_if = |is_likely: bool| is_likely.then_some(Verdict::Advise);
        match mismatch {
            // `dependencies_with_an_extra_arc` reports this case.
            Mismatch::WantedWrapped if self.type_inside_extra_arc() == Some(bound) => None,
            Mismatch::OtherArgument
            | Mismatch::Wrapped
            | Mismatch::WantedWrapped
            | Mismatch::OtherVariant => advise_if(self.could_select(wiring, near_miss)),
            Mismatch::OnlyAsTraits => advise_if(is_empty && self.could_select(wiring, near_miss)),
            // Code can resolve and await a future whose type it can name.
            Mismatch::Future => {
                advise_if(is_unnameable_future(bound) && self.could_select(wiring, near_miss))
            }
            // If the exact name exists too, then "shard-2" beside "shard-1" is intended, unlike "shrad-1".
            Mismatch::SimilarName => advise_if(
                !has_its_service || has_same_letters(binding.name.as_deref()?, self.wanted.name?),
            ),
            Mismatch::Unnamed if self.wanted.cardinality == Cardinality::AllNamed => {
                Some(Verdict::Advise)
            }
            Mismatch::SameName => advise_if(!has_its_service && !provides_a_trait(descriptor)),
            Mismatch::NamedWithoutTrait if is_number(bound) => None,
            Mismatch::NamedWithoutTrait if is_empty => Some(Verdict::Advise),
            Mismatch::NamedWithoutTrait | Mismatch::Implementor | Mismatch::Namesake => {
                (!has_its_service).then_some(Verdict::Suggest)
            }
            Mismatch::Unnamed | Mismatch::Literal => is_empty.then_some(Verdict::Suggest),
            Mismatch::OtherTypeArguments | Mismatch::SimilarType | Mismatch::SameModule => None,
        }
    }

    /// Returns the name of `T` if this dependency is empty and asks for the service `Arc<T>`, as the parameter
    /// `Option<Inject<Arc<T>>>` does.
    fn type_inside_extra_arc(&self) -> Option<&'static str> {
        in_arc(self.wanted.key.service.name()).filter(|_| self.found == Found::Nothing)
    }

    /// Returns whether the near miss itself takes the wanted service, and so is an adapter or a composite. Examples
    /// are a function that gathers all plug-ins into a `Vec`, and an unnamed command that dispatches to the named
    /// commands.
    fn is_wrapped_by(&self, near_miss: &NearMiss<'_>) -> bool {
        let mut dependencies = near_miss
            .descriptor
            .dependencies
            .iter()
            .filter(|dependency| dependency.key == self.wanted.key);
        if near_miss.binding.key == self.wanted.key {
            dependencies.any(|dependency| dependency.form == Form::Named)
        } else {
            dependencies.next().is_some()
        }
    }

    /// Returns whether the name of a near miss would let this dependency receive it, once its type is corrected.
    fn could_select(&self, wiring: &Wiring, near_miss: &NearMiss<'_>) -> bool {
        if self.wanted.cardinality != Cardinality::OneIfAny {
            return true;
        }
        let name = near_miss.binding.name.as_deref();
        if name == self.wanted.name {
            return true;
        }
        if self.wanted.name.is_some() {
            return name.is_none() && self.found == Found::Nothing;
        }
        // The dependency takes the default. A named registration becomes the default only if it is marked so, or
        // if no other registration can be the default.
        near_miss.binding.is_default
            || wiring.catalog.candidates(&self.wanted.key).is_none()
            || self.found == Found::Fallback
    }
}

/// Returns whether two names differ only in case, punctuation or the order of their letters. Digits must be the same.
fn has_same_letters(first: &str, second: &str) -> bool {
    let normalize = |name: &str| {
        let mut letters: Vec<_> =
            name.to_lowercase().chars().filter(|letter| letter.is_alphabetic()).collect();
        sort_by_number(&mut letters, |&letter| u64::from(letter));
        letters.extend(name.chars().filter(|digit| digit.is_numeric()));
        letters
    };
    normalize(first) == normalize(second)
}

impl Wiring {
    /// Compares each registration that nothing uses with the dependencies that may be absent.
    /// `is_used` is the result of [`used_registrations`](Self::used_registrations).
    pub(super) fn near_misses(&self, is_used: &[bool]) -> NearMisses {
        let dependencies = self.optional_dependencies();
        let advice = self.dependencies_with_an_extra_arc(&dependencies);
        let mut result = NearMisses { advice, ..NearMisses::default() };
        let index = Index::new(&dependencies);
        let warned = self.registrations_with_warnings();

        for (node, descriptor) in self.registry.descriptors.iter().enumerate() {
            if is_used[node] {
                continue;
            }
            if warned.contains(&node) {
                result.reported.push(node);
                continue;
            }
            let judged = index.candidates(descriptor).into_iter().filter_map(|dependency| {
                let near_miss = compare(&dependency.wanted, descriptor)?;
                Some((dependency.judge(self, &near_miss)?, near_miss, dependency))
            });
            match judged.min_by_key(|(verdict, near_miss, _)| (*verdict, near_miss.rank())) {
                Some((Verdict::Advise, near_miss, dependency)) => {
                    result.advice.push(self.advise_on_near_miss(dependency, &near_miss));
                    result.reported.push(node);
                }
                Some((Verdict::Suggest, near_miss, dependency)) => {
                    let dependent = self.dependent_label(dependency.dependent, dependency.site);
                    let service = self.wanted(&dependency.wanted.key, dependency.wanted.name);
                    let fix = self.fix_for(dependency, &near_miss);
                    result
                        .suggestions
                        .insert(node, format!("{dependent} looks for {service}: {fix}"));
                }
                None => {}
            }
        }
        result
    }

    /// Returns advice for each empty dependency that asks for the service `Arc<T>`, where `T` is registered.
    /// The mistake is in the dependency, so it does not matter whether other services use the `T`.
    fn dependencies_with_an_extra_arc(
        &self,
        dependencies: &[OptionalDependency<'_>],
    ) -> Vec<Advice> {
        let mut providers = FxHashMap::default();
        for descriptor in &self.registry.descriptors {
            for binding in &descriptor.bindings {
                providers
                    .entry((binding.key.service.name(), binding.key.argument))
                    .or_insert(descriptor);
            }
        }
        let advise = |dependency: &OptionalDependency<'_>| {
            let wanted = &dependency.wanted;
            let provider =
                providers.get(&(dependency.type_inside_extra_arc()?, wanted.key.argument))?;
            let near_miss = compare(wanted, provider)
                .filter(|near_miss| near_miss.mismatch == Mismatch::WantedWrapped)?;
            let dependent = self.dependent_label(dependency.dependent, dependency.site);
            Some(Advice {
                message: format!("{dependent} gets no {}", self.wanted(&wanted.key, wanted.name)),
                fix: how_to_fix(self, wanted, &near_miss),
                location: dependency.site,
            })
        };
        dependencies.iter().filter_map(advise).collect()
    }

    /// Returns advice for each handler's `Option<Inject<T>>` that finds several `T`s and no default.
    pub(super) fn ambiguous_handler_parameters(&self) -> impl Iterator<Item = Advice> {
        let ambiguous = self
            .unmet_handler_parameters
            .iter()
            .filter(|parameter| parameter.miss == Miss::Ambiguous);
        ambiguous.map(|parameter| Advice {
            message: format!(
                "{} asks for {}, of which none is the default",
                self.dependent_label(Dependent::Handler(parameter.handler), parameter.site),
                self.wanted(&parameter.key, None)
            ),
            fix: "mark one .as_default()".into(),
            location: parameter.site,
        })
    }

    /// Lists the optional dependencies of all constructors, decorators and handlers. Of several dependencies that
    /// ask for the same service in the same way, only the first is listed.
    fn optional_dependencies(&self) -> Vec<OptionalDependency<'_>> {
        let mut dependencies = Vec::new();
        for (index, node) in self.nodes.iter().enumerate() {
            for ((dependency, site), targets) in self.dependencies(node).zip(&node.targets) {
                let wanted = Wanted::by_parameter(dependency);
                let found = match dependency.cardinality {
                    Cardinality::One | Cardinality::Undeclared => continue,
                    Cardinality::OneIfAny => self.found_by_option(&wanted),
                    Cardinality::All | Cardinality::AllNamed if targets.is_empty() => {
                        Found::Nothing
                    }
                    Cardinality::All | Cardinality::AllNamed => Found::Members,
                };
                let dependent = Dependent::Node(index);
                dependencies.push(OptionalDependency { wanted, dependent, site, found });
            }
        }
        self.add_handler_parameters(&mut dependencies);

        let mut seen = FxHashSet::default();
        dependencies.retain(|OptionalDependency { wanted, .. }| {
            seen.insert((wanted.key, wanted.name, wanted.cardinality as u8))
        });
        dependencies
    }

    /// Adds each parameter `Option<Inject<T>>` of the web handlers to `dependencies`.
    fn add_handler_parameters(&self, dependencies: &mut Vec<OptionalDependency<'_>>) {
        // A handler's signature reveals only the name of `T`.
        let mut types_by_name = FxHashMap::default();
        for descriptor in &self.registry.descriptors {
            let bound = descriptor.bindings.iter().map(|binding| binding.key.service);
            for service in bound.chain([descriptor.constructed.service]) {
                types_by_name.insert(service.name(), service);
            }
        }
        for requirement in &self.registry.requirements {
            let Required::ByHandler { type_name, handler, is_optional: true, .. } =
                requirement.service
            else {
                continue;
            };
            let service =
                types_by_name.get(type_name).copied().unwrap_or(Type::OnlyNamed(type_name));
            let wanted = Wanted {
                key: Key::plain(service),
                name: None,
                cardinality: Cardinality::OneIfAny,
                origin: Origin::Declaration,
            };
            dependencies.push(OptionalDependency {
                wanted,
                dependent: Dependent::Handler(handler),
                site: requirement.site,
                found: self.found_by_option(&wanted),
            });
        }
    }

    /// Returns what a parameter `Option<_>` for the wanted service receives.
    fn found_by_option(&self, wanted: &Wanted<'_>) -> Found {
        let binding_id = match self.catalog.find(&wanted.key, wanted.name) {
            Ok(binding_id) => binding_id,
            Err(Miss::Missing) => return Found::Nothing,
            // Services of the wanted type exist. The failure to choose among them is reported elsewhere.
            Err(Miss::Ambiguous | Miss::Misselected) => return Found::Service,
        };
        if self.descriptor(self.catalog.indexed_bindings[binding_id].descriptor).is_stub {
            Found::Nothing
        } else if self.binding(binding_id).is_fallback {
            Found::Fallback
        } else {
            Found::Service
        }
    }

    /// Returns the advice that says that `dependency` does not receive a registration which almost matches it.
    fn advise_on_near_miss(
        &self,
        dependency: &OptionalDependency<'_>,
        near_miss: &NearMiss<'_>,
    ) -> Advice {
        let dependent = self.dependent_label(dependency.dependent, dependency.site);
        let service = self.wanted(&dependency.wanted.key, dependency.wanted.name);
        let label = self.descriptor_label(near_miss.descriptor);
        let bound = self.wanted(&near_miss.binding.key, near_miss.binding.name.as_deref());
        let message = if dependency.found == Found::Nothing {
            format!("{dependent} gets no {service}, while {label} is registered as {bound}")
        } else {
            format!(
                "{dependent} asks for {service}, but does not get {label}, which is registered as {bound}"
            )
        };
        Advice { message, fix: self.fix_for(dependency, near_miss), location: dependency.site }
    }

    /// Returns the fix for a near miss, followed by any further step that the dependency needs in order to get it.
    fn fix_for(&self, dependency: &OptionalDependency<'_>, near_miss: &NearMiss<'_>) -> String {
        let wanted = &dependency.wanted;
        let mut fix = how_to_fix(self, wanted, near_miss);
        if wanted.needs_a_name()
            && near_miss.binding.name.is_none()
            && near_miss.mismatch != Mismatch::Unnamed
        {
            fix += &format!("; the registration must be {}", named_option(wanted));
        }
        if dependency.found == Found::Service {
            fix +=
                "; an Option gets only one service, so mark the one that should win .replacing()";
        }
        fix
    }

    /// Returns the name and source location of the constructor, decorator or web handler that has a dependency.
    fn dependent_label(&self, dependent: Dependent, site: Site) -> String {
        match dependent {
            Dependent::Node(node) => self.label_at(node, site),
            Dependent::Handler(name) => format!("the handler {} ({})", short_name(name), at(site)),
        }
    }
}
