//! The message for something that is missing.

use rustc_hash::FxHashMap;

use super::guesses;
use crate::error::text::listed;
use crate::error::{Error, ErrorKind};
use crate::key::{Key, Name};
use crate::registrations::{Entry, Kind};
use crate::wiring::Wiring;
use crate::wiring::catalog::{Candidates, Miss};
use crate::wiring::type_names::nearness;

/// A guess reads every registration, so only this many problems of one report get one. That keeps
/// `build` linear however much is broken.
const SEARCHES: usize = 24;

pub(in crate::wiring) struct Hints<'a> {
    wiring: &'a Wiring,
    searches_left: usize,
    /// The list of known names, written once for each key.
    known: FxHashMap<Key, String>,
}

impl Wiring {
    /// Why a lookup at run time has no answer. `chain` says who asked.
    pub fn explain(&self, key: &Key, name: Option<&str>, chain: Option<String>) -> Error {
        match self.catalog.find(key, name) {
            Err(Miss::Ambiguous) => {
                self.ambiguous(key).lines(chain).help(self.how_to_choose(key, None))
            }
            _ => Hints::new(self).missing(key, name, chain),
        }
    }

    pub(in crate::wiring) fn how_to_register(&self, key: &Key) -> String {
        let service = self.type_name(key.service);
        let argument = self.type_name(key.argument);
        match (key.takes_argument(), service.starts_with("dyn ")) {
            (false, false) => {
                format!("register a function that returns {service}, or a ready one with instance")
            }
            (false, true) => {
                format!("register an implementation with .implements::<{service}>(|it| it)")
            }
            (true, false) => format!(
                "register a function that takes {argument} first and returns {service} with register_factory"
            ),
            (true, true) => format!(
                "register a function that takes {argument} first with register_factory, and add .implements::<{service}>(|it| it)"
            ),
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
        let may_search = self.may_search();
        let same_name = name.filter(|_| may_search).map(|it| guesses::same_name(wiring, key, it));
        let same_name = same_name.unwrap_or_default();
        if let (Some(name), Some(candidates)) = (name, wiring.catalog.candidates(key)) {
            let error = error.lines(self.for_name(candidates, name, may_search));
            return same_name.into_iter().fold(error, Error::help);
        }
        let mut helps = if may_search { guesses::why_missing(wiring, key) } else { Vec::new() };
        if helps.is_empty() {
            helps.push(wiring.how_to_register(key));
        }
        helps.extend(name.map(|name| format!("the registration must be .named({name:?})")));
        helps.into_iter().chain(same_name).fold(error, Error::help)
    }

    /// For a replacement that found nothing to replace, and so is in the catalog itself.
    pub fn for_replacement(&mut self, entry: &Entry) -> Vec<String> {
        let offer = &entry.offers[0];
        let is_other =
            |it: &&Candidates| it.key.service == offer.key.service && it.key != offer.key;
        let mut lists = self.wiring.catalog.candidate_lists.iter();
        let may_search = self.may_search();
        match (may_search.then(|| lists.find(is_other)).flatten(), &offer.name) {
            // A ready mock fits any argument, so only its name can be wrong.
            (Some(other), Some(name)) if entry.kind == Kind::Instance => {
                return self.for_name(other, name, may_search);
            }
            (Some(other), _) => return vec![self.for_other_argument(other)],
            (None, _) => {}
        }
        match (&offer.name, self.wiring.catalog.candidates(&offer.key)) {
            (Some(name), Some(candidates)) if candidates.all.len() > 1 => {
                self.for_name(candidates, name, may_search)
            }
            _ => vec![
                "help: replace the type that dependents ask for, as in replace::<dyn Trait>(mock), \
                 or register this without replacing"
                    .into(),
            ],
        }
    }

    /// For a replacement of a service that is there, but with another run-time argument.
    fn for_other_argument(&self, other: &Candidates) -> String {
        let wiring = self.wiring;
        let [service, argument] =
            [other.key.service, other.key.argument].map(|it| wiring.type_name(it));
        let (takes, fake) = match other.key.takes_argument() {
            true => ("a", format!("register_factory(|_: {argument}| Fake)")),
            false => ("no", "register(|| Fake)".to_owned()),
        };
        let implements = match service.starts_with("dyn ") {
            true => format!(".implements::<{service}>(|it| it)"),
            false => String::new(),
        };
        format!(
            "help: the registered {service} takes {takes} run-time argument: give a ready mock to \
             replace::<{service}>(mock), or write {fake}{implements}.replacing()"
        )
    }

    fn may_search(&mut self) -> bool {
        self.searches_left.checked_sub(1).map(|left| self.searches_left = left).is_some()
    }

    fn for_name(&mut self, candidates: &Candidates, name: &str, may_search: bool) -> Vec<String> {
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
        let help = match may_search.then(nearest).flatten() {
            Some(near) => format!("help: did you mean {near:?}?"),
            None => format!("help: use one of them, or register one .named({name:?})"),
        };
        vec![known, help]
    }
}
