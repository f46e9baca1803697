//! Builds the error for a missing service, with hints on how to fix the wiring.

use super::fixes::{how_to_fix, how_to_register, how_to_register_derived};
use super::near_miss::{self, Mismatch, NearMiss};
pub(in crate::wiring) use super::near_miss::{Origin, Wanted};
use super::parameters;
use crate::error::text::listed;
use crate::error::{Error, ErrorKind};
use crate::key::Key;
use crate::registrations::{Descriptor, Kind};
use crate::wiring::Wiring;
use crate::wiring::catalog::{Candidates, Miss};
use crate::wiring::type_names::{is_trait, module, stem};

/// The largest number of errors in one build report that get hints about almost matching registrations. Each such error
/// searches all registrations, so without a limit, many missing services would make `build` take quadratic time.
const SEARCHES: usize = 24;

/// The largest number of almost matching registrations that a "missing service" error suggests for each kind of
/// mismatch, such as a misspelled type.
const SHOWN_NEAR_MISSES: usize = 3;

/// Creates the "missing service" errors of one build report, with their hints. A good hint needs a search of all
/// registrations, so this type also counts the searches and stops searching at a limit.
pub(in crate::wiring) struct Hints<'a> {
    wiring: &'a Wiring,
    searches_left: usize,
}

impl Wiring {
    /// Returns the `Missing` or `Ambiguous` error, with hints, for a lookup that failed on a built container. `chain`
    /// is an optional line for the message, which lists the services whose construction led to the lookup.
    pub fn explain(&self, key: &Key, name: Option<&str>, chain: Option<String>) -> Error {
        match self.catalog.find(key, name) {
            Err(Miss::Ambiguous) => {
                self.ambiguous(key).lines(chain).help(self.how_to_choose(key, None))
            }
            _ => {
                let wanted = Wanted::one(*key, name, Origin::Call);
                Hints::new(self).missing_service(&wanted, Vec::from_iter(chain), &Vec::new)
            }
        }
    }
}

impl<'a> Hints<'a> {
    pub fn new(wiring: &'a Wiring) -> Self {
        Self { wiring, searches_left: SEARCHES }
    }

    /// Returns the error for a missing service that a builder call such as `select` or `decorate` refers to.
    /// `reason` is the line of the error that describes the call.
    pub fn missing(&mut self, key: &Key, name: Option<&str>, reason: String) -> Error {
        self.missing_service(&Wanted::one(*key, name, Origin::Declaration), vec![reason], &Vec::new)
    }

    /// Returns the error for a missing service. `reasons` are the lines that say where the service is needed.
    /// `find_dependents` returns the graph nodes that depend on the service, directly or indirectly.
    pub fn missing_service(
        &mut self,
        wanted: &Wanted<'_>,
        reasons: Vec<String>,
        find_dependents: &dyn Fn() -> Vec<usize>,
    ) -> Error {
        let wiring = self.wiring;
        let mut near_misses = Vec::new();
        let mut dependents = Vec::new();
        if self.take_search() {
            near_misses = near_miss::search(wiring, wanted);
            dependents = find_dependents();
        }

        let mut error =
            Error::new(ErrorKind::Missing, wiring.wanted(&wanted.key, wanted.name)).lines(reasons);
        let helps = match wanted.name {
            Some(name) => {
                let (lines, helps) = self.for_missing_name(wanted, name, &near_misses, &dependents);
                error = error.lines(lines);
                helps
            }
            None => self.for_missing_type(wanted, &near_misses, &dependents),
        };
        for help in helps {
            error = error.help(help);
        }
        error
    }

    /// Returns the hints for the "missing service" error of a type that no registration provides.
    fn for_missing_type(
        &self,
        wanted: &Wanted<'_>,
        near_misses: &[NearMiss<'_>],
        dependents: &[usize],
    ) -> Vec<String> {
        let wiring = self.wiring;
        let key = &wanted.key;
        if let Some(help) = parameters::for_container_itself(key) {
            return vec![help.into()];
        }
        let dependent_descriptors = dependents.iter().map(|&node| wiring.descriptor(node));
        let closures = dependent_descriptors
            .filter_map(|descriptor| parameters::for_cloning(wiring, key, descriptor));
        let closures: Vec<_> = closures.take(SHOWN_NEAR_MISSES).collect();
        if !closures.is_empty() {
            return closures;
        }

        let best = near_misses.first().map(|near_miss| near_miss.mismatch);
        if let Some(certain) = best.filter(|&best| best <= Mismatch::OtherVariant) {
            return self.fixes(wanted, near_misses, certain);
        }
        // The remaining near misses are only guesses from names. A mistake in how the service is asked for is a
        // likelier cause, so check for that first.
        let misuse = parameters::for_nested_form(wanted)
            .or_else(|| parameters::for_factory_argument(wiring, wanted, dependents));
        if let Some(help) = misuse {
            return vec![help];
        }

        let mut helps = Vec::new();
        if has_namesake(key, near_misses) {
            // Modules such as `disk` and `editor` often each have an `Api` and an `Impl`. A type with the same name
            // then does not indicate a wrong import, and the right implementation is probably in the trait's module.
            for mismatch in [Mismatch::Namesake, Mismatch::Implementor, Mismatch::SameModule] {
                helps.extend(self.fixes(wanted, near_misses, mismatch));
            }
        } else if let Some(best) = best.filter(|&best| best != Mismatch::SameModule) {
            helps = self.fixes(wanted, near_misses, best);
            match best {
                Mismatch::Literal | Mismatch::Implementor => return helps,
                Mismatch::OtherTypeArguments => {
                    helps.extend(how_to_register_derived(wiring, key));
                    return helps;
                }
                _ => {}
            }
        }
        helps.extend(self.how_to_provide(wanted));
        helps
    }

    /// Returns the explanation for a failed lookup by name, when no registration of the wanted type is called `name`.
    ///
    /// The result has two lists: lines to add to the error as they are, and hints that still need the prefix `help:`.
    fn for_missing_name(
        &self,
        wanted: &Wanted<'_>,
        name: &str,
        near_misses: &[NearMiss<'_>],
        dependents: &[usize],
    ) -> (Vec<String>, Vec<String>) {
        let candidates = self.wiring.catalog.candidates(&wanted.key);
        let with_name = |near_miss: &&NearMiss<'_>| near_miss.binding.name.as_deref() == Some(name);
        let with_name: Vec<_> = near_misses.iter().filter(with_name).copied().collect();
        let best = with_name.first().map(|near_miss| near_miss.mismatch);
        let mut helps = best.map(|best| self.fixes(wanted, &with_name, best)).unwrap_or_default();

        // If the name is registered and only its type is off, then a hint to add the name would mislead.
        if best.is_some_and(|best| best <= Mismatch::OtherVariant) {
            let known = candidates.and_then(|candidates| known_names(candidates, name));
            return (Vec::from_iter(known), helps);
        }
        if let Some(candidates) = candidates {
            return (Self::for_name(candidates, name, near_misses), helps);
        }
        let others: Vec<_> = near_misses
            .iter()
            .filter(|near_miss| near_miss.binding.name.as_deref() != Some(name))
            .copied()
            .collect();
        helps.extend(self.for_missing_type(wanted, &others, dependents));
        helps.push(format!("the registration must be .named({name:?})"));
        (Vec::new(), helps)
    }

    /// Returns a hint for each of the first few almost matching registrations whose kind of mismatch is `mismatch`.
    fn fixes(
        &self,
        wanted: &Wanted<'_>,
        near_misses: &[NearMiss<'_>],
        mismatch: Mismatch,
    ) -> Vec<String> {
        let matching = near_misses.iter().filter(|near_miss| near_miss.mismatch == mismatch);
        let fixes = matching.map(|near_miss| how_to_fix(self.wiring, wanted, near_miss));
        let mut fixes: Vec<_> = fixes.take(SHOWN_NEAR_MISSES).collect();
        fixes.dedup();
        fixes
    }

    /// Returns the general hints on how to register the wanted service.
    fn how_to_provide(&self, wanted: &Wanted<'_>) -> Vec<String> {
        let mut helps = vec![how_to_register(self.wiring, &wanted.key)];
        helps.extend(how_to_register_derived(self.wiring, &wanted.key));
        helps
    }

    /// Returns the lines of the error for a replacement, such as a mock, that matched no existing registration. The
    /// lines give the likely cause, such as a wrong name or type.
    pub fn for_replacement(&mut self, descriptor: &Descriptor) -> Vec<String> {
        let binding = &descriptor.bindings[0];
        let catalog = &self.wiring.catalog;
        // The replacement has already been indexed as an ordinary registration, so this lookup of its type also finds
        // the replacement itself.
        let own = catalog.candidates(&binding.key);
        let may_search = self.take_search();
        let has_other_argument = |other: &&Candidates| {
            other.key.service == binding.key.service && other.key != binding.key
        };
        let with_other_argument =
            if may_search { catalog.candidate_lists.iter().find(has_other_argument) } else { None };

        if let Some(other) = with_other_argument {
            return match &binding.name {
                // A mock that is a ready-made value can replace a factory with any argument type, so only its name can
                // be wrong.
                Some(name) if descriptor.kind == Kind::Instance => {
                    let own_with_other_names =
                        own.filter(|own| own.all.len() > 1 && other.names.is_none());
                    self.for_replacement_name(
                        own_with_other_names.unwrap_or(other),
                        name,
                        may_search,
                    )
                }
                _ => vec![self.for_other_argument(other)],
            };
        }
        match (&binding.name, own) {
            (Some(name), Some(candidates)) if candidates.all.len() > 1 => {
                self.for_replacement_name(candidates, name, may_search)
            }
            _ => vec![
                "help: replace the type that dependents ask for, as in replace::<dyn Trait>(mock), \
                 or register this without replacing"
                    .into(),
            ],
        }
    }

    /// Returns the hint for a replacement that matched nothing because its run-time argument differs from that of the
    /// registered service. For example, the user tried to replace a factory with a constructor that takes no argument.
    fn for_other_argument(&self, other: &Candidates) -> String {
        let wiring = self.wiring;
        let service = wiring.type_name(other.key.service);
        let takes = if other.key.takes_argument() { "a" } else { "no" };
        let mut fake = if other.key.takes_argument() {
            format!("register_factory(|_: {}| Fake)", wiring.type_name(other.key.argument))
        } else {
            "register(|| Fake)".to_owned()
        };
        if service.starts_with("dyn ") {
            fake += &format!(".implements::<{service}>(|it| it)");
        }
        format!(
            "help: the registered {service} takes {takes} run-time argument: give a ready mock to \
             replace::<{service}>(mock), or write {fake}.replacing()"
        )
    }

    /// Uses up one of the limited number of searches that a build report may run to find hints. Returns `false` if no
    /// searches are left.
    fn take_search(&mut self) -> bool {
        if self.searches_left == 0 {
            return false;
        }
        self.searches_left -= 1;
        true
    }

    /// Returns the lines of the error for a registration, such as a mock, that is meant to replace the service called
    /// `name`, when no service has that name. `candidates` are the registrations of the wanted type. The lines list
    /// their names and suggest a fix.
    fn for_replacement_name(
        &self,
        candidates: &Candidates,
        name: &str,
        may_search: bool,
    ) -> Vec<String> {
        let wanted = Wanted::one(candidates.key, Some(name), Origin::Declaration);
        let near_misses =
            if may_search { near_miss::search(self.wiring, &wanted) } else { Vec::new() };
        Self::for_name(candidates, name, &near_misses)
    }

    /// Returns the lines of the error for an unknown registration name. The lines list the names that `candidates` do
    /// have, and ask "did you mean" if one of them is close to `name`.
    fn for_name(candidates: &Candidates, name: &str, near_misses: &[NearMiss<'_>]) -> Vec<String> {
        let Some(known) = known_names(candidates, name) else {
            return vec![format!(
                "help: no registration of this type has a name; add .named({name:?}) to one"
            )];
        };
        let closest =
            near_misses.iter().find(|near_miss| near_miss.mismatch == Mismatch::SimilarName);
        let help = match closest.and_then(|near_miss| near_miss.binding.name.as_ref()) {
            Some(closest) => format!("help: did you mean {closest:?}?"),
            None => format!("help: use one of them, or register one .named({name:?})"),
        };
        vec![known, help]
    }
}

/// Returns the line of an error that lists the registered names of a service, other than `name`. Returns `None` if
/// none of the `candidates` has a name.
fn known_names(candidates: &Candidates, name: &str) -> Option<String> {
    let names = candidates.names.as_ref()?;
    // A replacement that replaced nothing has put its own name among the candidates.
    let count = names.ordered.len() - usize::from(names.positions.contains_key(name));
    let mut others = names.ordered.iter().filter(|other| ***other != *name);
    // `listed` needs the exact count, but formats only the first few names, however many there are.
    let quoted = (0..count).map(|_| format!("{:?}", others.next().map_or("", |other| other)));
    Some(format!("known names: {}", listed(quoted)))
}

/// Returns whether any of the almost matching registrations provides a different type with the same short name as the
/// wanted type, such as `disk::Api` when `editor::Api` is wanted.
fn has_namesake(key: &Key, near_misses: &[NearMiss<'_>]) -> bool {
    let wanted = key.service.name();
    near_misses.iter().any(|near_miss| {
        let bound = near_miss.binding.key.service.name();
        near_miss.mismatch == Mismatch::Namesake
            || (is_trait(wanted) && stem(bound) == stem(wanted) && module(bound) != module(wanted))
    })
}
