//! Guesses why something is missing, and says what to write.

use rustc_hash::FxHashMap;

use super::Wiring;
use super::catalog::{Candidates, Miss};
use crate::declare::Entry;
use crate::error::text::{at, listed, short_name};
use crate::error::{Error, ErrorKind};
use crate::key::{Key, Name};

/// A guess reads every registration, so only this many problems of one report get one. That keeps
/// `build` linear however much is broken.
const SEARCHES: usize = 24;
const GUESSES: usize = 3;

pub(super) struct Hints<'a> {
    wiring: &'a Wiring,
    searches_left: usize,
    /// The list of known names, written once for each key.
    known: FxHashMap<Key, String>,
}

impl Wiring {
    /// Why a lookup at run time has no answer. `chain` says who asked.
    pub fn explain(&self, key: &Key, name: Option<&str>, chain: Option<String>) -> Error {
        match self.catalog.find(key, name) {
            Err(Miss::Ambiguous) => self.ambiguous(key).lines(chain).help(self.how_to_choose(key)),
            _ => Hints::new(self).missing(key, name, chain),
        }
    }
}

impl<'a> Hints<'a> {
    pub fn new(wiring: &'a Wiring) -> Self {
        Self { wiring, searches_left: SEARCHES, known: FxHashMap::default() }
    }

    pub fn missing(
        &mut self,
        key: &Key,
        name: Option<&str>,
        why: impl IntoIterator<Item = String>,
    ) -> Error {
        let wiring = self.wiring;
        let error = Error::new(ErrorKind::Missing, wiring.wanted(key, name)).lines(why);
        if let (Some(name), Some(candidates)) = (name, wiring.catalog.candidates(key)) {
            return error.lines(self.for_name(candidates, name));
        }
        let guesses = if self.may_search() { self.for_type(key) } else { Vec::new() };
        if !guesses.is_empty() {
            return guesses.into_iter().fold(error, Error::help);
        }
        let service = wiring.type_name(key.service);
        error.help(if key.takes_argument() {
            format!("register a function that returns {service} with register_factory")
        } else if service.starts_with("dyn ") {
            format!("register an implementation with .implements::<{service}>(|it| it)")
        } else {
            format!("register a function that returns {service}, or a ready one with instance")
        })
    }

    /// For a replacement that found nothing to replace, and so is in the catalog itself.
    pub fn for_replacement(&mut self, entry: &Entry) -> Vec<String> {
        let offer = &entry.offers[0];
        match (&offer.name, self.wiring.catalog.candidates(&offer.key)) {
            (Some(name), Some(candidates)) if candidates.all.len() > 1 => {
                self.for_name(candidates, name)
            }
            _ => vec![
                "help: replace the type that dependents ask for, as in replace::<dyn Trait>(mock), \
                 or register this without replacing"
                    .into(),
            ],
        }
    }

    fn may_search(&mut self) -> bool {
        self.searches_left.checked_sub(1).map(|left| self.searches_left = left).is_some()
    }

    fn for_name(&mut self, candidates: &Candidates, name: &str) -> Vec<String> {
        let Some(names) = &candidates.names else {
            return vec![format!(
                "help: no registration of this type has a name; add .named({name:?}) to one"
            )];
        };
        // A replacement that replaced nothing has put its own name among the candidates.
        let is_own = names.positions.contains_key(name);
        let list = || {
            let count = names.ordered.len() - usize::from(is_own);
            let mut others = names.ordered.iter().filter(|it| ***it != *name);
            listed((0..count).map(|_| format!("{:?}", others.next().map_or("", |it| it))))
        };
        let known = if is_own {
            format!("known names: {}", list())
        } else {
            format!("known names: {}", self.known.entry(candidates.key).or_insert_with(list))
        };
        let nearest = || -> Option<&Name> {
            let others = names.ordered.iter().filter(|it| ***it != *name);
            Some(others.filter_map(|it| Some((nearness(it, name)?, it))).min_by_key(|it| it.0)?.1)
        };
        let help = match self.may_search().then(nearest).flatten() {
            Some(near) => format!("help: did you mean {near:?}?"),
            None => format!("help: use one of them, or register one .named({name:?})"),
        };
        vec![known, help]
    }

    /// The guesses of the first rule that has any, from the surest rule to the vaguest.
    fn for_type(&self, key: &Key) -> Vec<String> {
        let rules = [
            Self::not_offered,
            Self::wrapped,
            Self::namesake,
            Self::implementor,
            Self::future,
            Self::near,
        ];
        let entries = &self.wiring.declared.entries;
        (rules.into_iter())
            .map(|rule| {
                let mut guesses: Vec<_> = entries
                    .iter()
                    .filter_map(|entry| rule(self, key, entry))
                    .take(GUESSES)
                    .collect();
                guesses.dedup();
                guesses
            })
            .find(|guesses| !guesses.is_empty())
            .unwrap_or_default()
    }

    /// The type is registered, but with another argument or only behind its traits.
    fn not_offered(&self, key: &Key, entry: &Entry) -> Option<String> {
        let label = || self.wiring.entry_label(entry);
        if let Some(offer) = entry.offers.iter().find(|offer| offer.key.service == key.service) {
            let wanted = self.wiring.wanted(&offer.key, None);
            return Some(if offer.key.takes_argument() {
                format!("{} needs a run-time argument: take {wanted} and call create_with", label())
            } else {
                format!(
                    "{} takes no run-time argument: take Factory<{wanted}>, or use register_factory",
                    label()
                )
            });
        }
        (entry.product.service == key.service).then(|| {
            let offers =
                listed(entry.offers.iter().map(|offer| self.wiring.type_name(offer.key.service)));
            format!("{} is offered only as {offers}: ask for that, or add .as_self()", label())
        })
    }

    /// One side has the type inside a `Result`, `Arc` or `Box`.
    fn wrapped(&self, key: &Key, entry: &Entry) -> Option<String> {
        let (wanted, product) = (key.service.name(), entry.product.service.name());
        let label = || self.wiring.entry_label(entry);
        let service = || self.wiring.type_name(key.service);
        if let Some(inside) = product.strip_prefix("core::result::Result<") {
            let inside = inside.strip_prefix("alloc::sync::Arc<").unwrap_or(inside);
            let fits = inside.strip_prefix(wanted).is_some_and(|rest| rest.starts_with([',', '>']));
            return fits.then(|| format!("{} is a Result: register it with try_register", label()));
        }
        if pointee(product) == Some(wanted) {
            let fix = format!(
                "return the value itself, or use delegate::<{0}> or instance::<{0}>",
                service()
            );
            return Some(format!("{} has a pointer too many: {fix}", label()));
        }
        let offer =
            entry.offers.iter().find(|offer| pointee(wanted) == Some(offer.key.service.name()))?;
        let inner = self.wiring.type_name(offer.key.service);
        Some(format!("ask for {inner}, not {}: the container adds the Arc", service()))
    }

    fn namesake(&self, key: &Key, entry: &Entry) -> Option<String> {
        let mut offered = entry.offers.iter().map(|offer| offer.key.service.name());
        let other = offered.find(|other| {
            stem(other) == stem(key.service.name())
                && short_name(other) == short_name(key.service.name())
        })?;
        Some(format!(
            "{other} ({}) is a different type with the same name: check the imports",
            at(entry.site)
        ))
    }

    fn implementor(&self, key: &Key, entry: &Entry) -> Option<String> {
        let product = entry.product.service.name();
        let fits = key.service.name().starts_with("dyn ")
            && !product.starts_with("dyn ")
            && stem(product).contains(stem(key.service.name()));
        fits.then(|| {
            let (label, service) =
                (self.wiring.entry_label(entry), self.wiring.type_name(key.service));
            format!("if {label} is one, add .implements::<{service}>(|it| it)")
        })
    }

    /// The name of a future's type does not tell its output, so any future is a suspect.
    fn future(&self, _: &Key, entry: &Entry) -> Option<String> {
        let product = entry.product.service.name();
        (product.ends_with("{{closure}}") || product.contains("::future::")).then(|| {
            format!(
                "if the function registered at {} is async, register it with register_async",
                at(entry.site)
            )
        })
    }

    fn near(&self, key: &Key, entry: &Entry) -> Option<String> {
        let is_near = |other| nearness(stem(other), stem(key.service.name())).is_some();
        let offer = entry.offers.iter().find(|offer| is_near(offer.key.service.name()))?;
        Some(format!(
            "did you mean {} ({})?",
            self.wiring.type_name(offer.key.service),
            at(entry.site)
        ))
    }
}

fn pointee(name: &str) -> Option<&str> {
    ["alloc::sync::Arc<", "alloc::boxed::Box<"]
        .iter()
        .find_map(|it| name.strip_prefix(it)?.strip_suffix('>'))
}

/// The bare name of a type or trait: no `dyn`, path, parameters or further bounds.
fn stem(name: &str) -> &str {
    let name = name.strip_prefix("dyn ").unwrap_or(name);
    let path = name.split(['<', '(', ' ']).find(|it| !it.is_empty()).unwrap_or(name);
    path.rsplit(':').next().unwrap_or(path)
}

/// The edit distance, ignoring case, if it is small enough for a slip of the hand.
fn nearness(known: &str, asked: &str) -> Option<usize> {
    let allowed = known.len().div_ceil(4).min(known.len() / 2);
    (known.len().abs_diff(asked.len()) <= allowed)
        .then(|| strsim::osa_distance(&known.to_lowercase(), &asked.to_lowercase()))
        .filter(|&distance| distance <= allowed)
}
