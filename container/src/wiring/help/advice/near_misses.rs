//! Finds the registrations that almost match an `Option`, `Vec` or `Named` parameter, and advises the user how to fix
//! them. Such a parameter is allowed to be empty, so the mistake causes no error: the parameter silently lacks the
//! service.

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

/// Limits the search for the optional parameter that an unused registration was meant for. The search reads a few lists
/// of parameters, such as those that ask for a similar type, and checks at most this many parameters in each list. The
/// limit keeps the running time of `graph()` linear in the number of registrations.
const MAX_COMPARISONS: usize = 64;

/// The result of the search for registrations that almost match an `Option`, a `Vec` or a `Named` parameter.
#[derive(Default)]
pub(super) struct NearMisses {
    /// The advice on the almost matching registrations that are very likely mistakes.
    pub advice: Vec<Advice>,
    /// The indexes of the unused registrations that already have advice or a warning. The check for unused services
    /// skips them, so that they are not reported twice.
    pub reported: Vec<usize>,
    /// Maps the index of an unused registration to a guess at how to fix it. A guess is too uncertain to be reported by
    /// itself. It is shown only if the registration is reported as unused anyway.
    pub suggestions: FxHashMap<usize, String>,
}

/// A dependency that is allowed to find no service: an `Option`, a `Vec` or a `Named`.
struct OptionalDependency<'a> {
    wanted: Wanted<'a>,
    dependent: Dependent,
    site: Site,
    found: Found,
}

/// Identifies the constructor, decorator or web handler that asks for a dependency.
#[derive(Clone, Copy)]
enum Dependent {
    /// A constructor or decorator, identified by its index in the dependency graph.
    Node(usize),
    /// A web handler, identified by the type name of its function.
    Handler(&'static str),
}

/// What an `Option`, `Vec` or `Named` parameter receives from the current registrations.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Found {
    Nothing,
    /// The parameter is an `Option` that will be `Some`, and its service is a fallback that was registered with
    /// `.if_absent()`.
    Fallback,
    /// The parameter is an `Option` that will be `Some`, and its service is an ordinary registration, not an
    /// `.if_absent()` fallback.
    Service,
    /// The lookup for a collection parameter (a `Vec` or a `Named`) found at least one service, so the collection is
    /// not empty.
    Members,
}

/// An index of the optional dependencies by type and by name. It finds the dependencies that a registration could be
/// meant for, without comparing the registration with every dependency.
#[derive(Default)]
struct Index<'a> {
    /// The optional dependencies, grouped by the name of the type that they ask for. The key omits wrappers such as
    /// `Arc`, and auto traits such as `Send`.
    by_type: FxHashMap<String, Vec<&'a OptionalDependency<'a>>>,
    /// The optional dependencies, grouped by the registration name that they ask for with `.using`.
    by_name: FxHashMap<&'a str, Vec<&'a OptionalDependency<'a>>>,
    /// All the `Option`, `Vec` and `Named` parameters, sorted so that the parameters most likely to be missing a
    /// service come first. The order matters because a search reads only the first `MAX_COMPARISONS` entries.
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

    /// Returns the key under which a type is indexed: its name without wrappers such as `Arc`, and without auto traits
    /// such as `Send`.
    fn type_key(service: Type) -> String {
        without_auto_traits(innermost(service.name()))
    }

    /// Returns the optional dependencies that the user may have meant this registration for. A dependency may appear
    /// more than once.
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

/// Says how to tell the user about a registration that almost matches an optional parameter, for example because its
/// name is misspelled. The choice depends on how likely the mismatch is to be a mistake. The variant for the likelier
/// mistake sorts first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    /// Always tell the user that a registration narrowly fails to match an optional parameter, because the mismatch is
    /// very likely a mistake.
    Advise,
    /// Print no separate message about a registration that narrowly fails to match an optional parameter, because the
    /// mismatch may be intended. Another check reports unused registrations. If that check reports this registration,
    /// its message also suggests how to fix the mismatch.
    Suggest,
}

impl OptionalDependency<'_> {
    /// Decides how to tell the user about a registration that almost matches this dependency. Returns `Advise` if the
    /// mismatch is very likely a mistake, `Suggest` if it might be a mistake, and `None` if it is probably intended.
    fn judge(&self, wiring: &Wiring, near_miss: &NearMiss<'_>) -> Option<Verdict> {
        // Users' tests assert that there is no advice, so a false alarm would break them. A guess that rests only on
        // type names therefore never gets its own advice.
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

    /// Detects an optional dependency that found nothing and has one `Arc` too many, such as `Option<Inject<Arc<T>>>`
    /// in place of `Option<Inject<T>>`. Returns the name of `T` in that case.
    fn type_inside_extra_arc(&self) -> Option<&'static str> {
        in_arc(self.wanted.key.service.name()).filter(|_| self.found == Found::Nothing)
    }

    /// Returns whether the almost matching registration takes the wanted service as a parameter. Such a registration
    /// deliberately wraps the service, so it must not be reported as a mistake. An example is a function that takes all
    /// plug-ins and returns them as one `Vec`.
    fn is_wrapped_by(&self, near_miss: &NearMiss<'_>) -> bool {
        let mut dependencies = near_miss
            .descriptor
            .dependencies
            .iter()
            .filter(|dependency| dependency.key == self.wanted.key);
        if near_miss.binding.key == self.wanted.key {
            // The registration provides the wanted type itself, so only a `Named` parameter counts. An example is an
            // unnamed command that dispatches to the named commands.
            dependencies.any(|dependency| dependency.form == Form::Named)
        } else {
            dependencies.next().is_some()
        }
    }

    /// Returns whether this dependency could receive the registration in `near_miss` once the user has corrected the
    /// registration's type. A lookup can also depend on a registration's name, so the right type is not always enough.
    /// For example, the result is `false` if the dependency asks for the name "primary" and the registration is named
    /// "replica".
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
    /// Finds the unused registrations that almost match an `Option`, `Vec` or `Named` parameter, and returns the advice
    /// on them. `is_used` says for each registration whether anything uses it.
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

    /// Returns advice for each optional dependency that finds nothing because it has one `Arc` too many: it asks for
    /// the service `Arc<T>`, but `T` is registered. The mistake is in the parameter, so the advice is given even if
    /// other services use `T`.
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

    /// Returns advice for each web handler parameter `Option<Inject<T>>` where `T` has several registrations and none
    /// of them is the default.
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

    /// Returns what an `Option` parameter that asks for `wanted` receives: nothing, an `.if_absent()` fallback, or an
    /// ordinary service.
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

    /// Creates the advice for a registration that almost matches `dependency`. The advice says that the parameter does
    /// not receive the registration, and how to fix the mismatch.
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

    /// Returns the instructions that would make `dependency` receive an almost matching registration. The text first
    /// corrects the mismatch, and then lists any further step, such as giving the registration a name.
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

    /// Returns the name and source location of a constructor, decorator or web handler, for use in a message.
    fn dependent_label(&self, dependent: Dependent, site: Site) -> String {
        match dependent {
            Dependent::Node(node) => self.label_at(node, site),
            Dependent::Handler(name) => format!("the handler {} ({})", short_name(name), at(site)),
        }
    }
}
