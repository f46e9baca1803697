//! Which registration answers to which type and name, and which is the default.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use crate::key::{Key, Name};
use crate::registrations::{Declarations, Entry, Offer};
use crate::sorting::sort_by_number;

/// Every offer, grouped by key.
#[derive(Default)]
pub(crate) struct Catalog {
    pub indexed_offers: Vec<IndexedOffer>,
    /// In order of first registration.
    pub candidate_lists: Vec<Candidates>,
    by_key: FxHashMap<Key, usize>,
}

/// An offer's place in the catalog.
pub(crate) struct IndexedOffer {
    pub entry: usize,
    pub offer: usize,
    /// The node that yields it: its entry's, or that of the decorators around it.
    pub node: usize,
}

/// The offers of one key.
pub(crate) struct Candidates {
    pub key: Key,
    /// In registration order, without stand-ins.
    pub all: SmallVec<[usize; 2]>,
    pub names: Option<Arc<NameIndex>>,
    unnamed: SmallVec<[usize; 2]>,
    pub(super) defaults: SmallVec<[usize; 2]>,
    pub(super) selected: Option<Name>,
}

#[derive(Clone, Default)]
pub(crate) struct NameIndex {
    pub ordered: Vec<Name>,
    pub positions: FxHashMap<Name, usize>,
}

/// Why a lookup has no answer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Miss {
    Missing,
    Ambiguous,
    /// The selected name is unknown, which is reported where it was selected.
    Misselected,
}

impl Candidates {
    pub(super) fn named(&self, name: &str) -> Option<usize> {
        self.names.as_ref()?.positions.get(name).copied()
    }

    /// Whether two offers have the same name.
    pub(super) fn repeats_a_name(&self) -> bool {
        self.all.len() > self.unnamed.len() + self.names.as_ref().map_or(0, |it| it.ordered.len())
    }

    /// The offers that compete to be the default.
    pub fn contenders(&self) -> &[usize] {
        [&self.defaults, &self.unnamed].into_iter().find(|it| !it.is_empty()).unwrap_or(&self.all)
    }

    pub fn default(&self) -> Result<usize, Miss> {
        match (&self.selected, self.contenders()) {
            (Some(name), _) => self.named(name).ok_or(Miss::Misselected),
            (None, []) => Err(Miss::Missing),
            (None, [only]) => Ok(*only),
            (None, _) => Err(Miss::Ambiguous),
        }
    }
}

impl Catalog {
    /// Lists every offer but those that still wait to replace another.
    pub(super) fn new(declared: &Declarations) -> Self {
        let mut offers: Vec<_> =
            offers(&declared.entries).filter(|it| !it.2.is_replacing).collect();
        sort_by_number(&mut offers, |(.., offer)| offer.rank);
        let mut catalog = Self::default();
        for (entry, index, offer) in offers {
            catalog.add(entry, index, offer, declared.entries[entry].is_stand_in);
        }

        // A type can have several lists of candidates, one for each argument type of its factories. A selection
        // applies to those that know the name or, as a mistake, to all if none does.
        let mut selections = FxHashMap::default();
        for (position, selection) in declared.selections.iter().enumerate() {
            selections.insert(selection.service, position);
        }
        let selected = |candidates: &Candidates| {
            Some(&declared.selections[*selections.get(&candidates.key.service)?].name)
        };
        let knows = |it: &Candidates| selected(it).is_some_and(|name| it.named(name).is_some());
        let mut known = FxHashSet::default();
        for candidates in &catalog.candidate_lists {
            if knows(candidates) {
                known.insert(candidates.key.service);
            }
        }
        for candidates in &mut catalog.candidate_lists {
            if knows(candidates) || !known.contains(&candidates.key.service) {
                candidates.selected = selected(candidates).cloned();
            }
        }
        catalog
    }

    pub(super) fn add(&mut self, entry: usize, index: usize, offer: &Offer, is_stand_in: bool) {
        let offer_id = self.indexed_offers.len();
        self.indexed_offers.push(IndexedOffer { entry, offer: index, node: entry });
        let candidates = *self.by_key.entry(offer.key).or_insert(self.candidate_lists.len());
        if candidates == self.candidate_lists.len() {
            let (all, unnamed, defaults) = Default::default();
            self.candidate_lists.push(Candidates {
                key: offer.key,
                all,
                names: None,
                unnamed,
                defaults,
                selected: None,
            });
        }
        let candidates = &mut self.candidate_lists[candidates];
        if !is_stand_in {
            candidates.all.push(offer_id);
        }
        if offer.is_default {
            candidates.defaults.push(offer_id);
        }
        let Some(name) = &offer.name else { return candidates.unnamed.push(offer_id) };
        let names = Arc::make_mut(candidates.names.get_or_insert_default());
        if *names.positions.entry(name.clone()).or_insert(offer_id) == offer_id && !is_stand_in {
            names.ordered.push(name.clone());
        }
    }

    pub fn candidates(&self, key: &Key) -> Option<&Candidates> {
        self.by_key.get(key).map(|&candidates| &self.candidate_lists[candidates])
    }

    /// The offer with this name or, without one, the default.
    pub fn find(&self, key: &Key, name: Option<&str>) -> Result<usize, Miss> {
        let candidates = self.candidates(key).ok_or(Miss::Missing)?;
        name.map_or_else(
            || candidates.default(),
            |name| candidates.named(name).ok_or(Miss::Missing),
        )
    }
}

pub(super) fn offers(entries: &[Entry]) -> impl Iterator<Item = (usize, usize, &Offer)> {
    entries.iter().enumerate().flat_map(|(entry, it)| {
        it.offers.iter().enumerate().map(move |(index, offer)| (entry, index, offer))
    })
}
