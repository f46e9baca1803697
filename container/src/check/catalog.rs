//! Which registration answers to which type and name, and which is the default.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use crate::builder::{Declarations, Entry, Offer};
use crate::key::{Key, Name};

/// Every offer, grouped by key.
#[derive(Default)]
pub(crate) struct Catalog {
    pub listings: Vec<Listing>,
    /// In order of first registration.
    pub shelves: Vec<Shelf>,
    by_key: FxHashMap<Key, usize>,
}

/// An offer's place in the catalog.
pub(crate) struct Listing {
    pub entry: usize,
    pub offer: usize,
    /// The node that yields it: its entry's, or that of the decorators around it.
    pub node: usize,
}

/// The listings of one key.
pub(crate) struct Shelf {
    pub key: Key,
    /// In registration order.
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

impl Shelf {
    pub(super) fn named(&self, name: &str) -> Option<usize> {
        self.names.as_ref()?.positions.get(name).copied()
    }

    /// Whether two listings have the same name.
    pub(super) fn repeats_a_name(&self) -> bool {
        self.all.len() > self.unnamed.len() + self.names.as_ref().map_or(0, |it| it.ordered.len())
    }

    /// The listings that compete to be the default.
    pub fn contenders(&self) -> &[usize] {
        [&self.defaults, &self.unnamed].into_iter().find(|it| !it.is_empty()).unwrap_or(&self.all)
    }

    pub fn default(&self) -> Result<usize, Miss> {
        match (&self.selected, self.contenders()) {
            (Some(name), _) => self.named(name).ok_or(Miss::Misselected),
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
        offers.sort_by_key(|(.., offer)| offer.rank);
        let mut catalog = Self::default();
        for (entry, index, offer) in offers {
            catalog.add(entry, index, offer);
        }

        // A type can have several shelves, one for each argument type of its factories. A selection
        // applies to those that know the name or, as a mistake, to all if none does.
        let selections: FxHashMap<_, _> =
            declared.selections.iter().map(|it| (it.service, &it.name)).collect();
        let knows = |shelf: &Shelf| {
            selections.get(&shelf.key.service).is_some_and(|name| shelf.named(name).is_some())
        };
        let known: FxHashSet<_> =
            catalog.shelves.iter().filter(|it| knows(it)).map(|it| it.key.service).collect();
        for shelf in &mut catalog.shelves {
            if knows(shelf) || !known.contains(&shelf.key.service) {
                shelf.selected = selections.get(&shelf.key.service).map(|&name| name.clone());
            }
        }
        catalog
    }

    pub(super) fn add(&mut self, entry: usize, index: usize, offer: &Offer) {
        let listing = self.listings.len();
        self.listings.push(Listing { entry, offer: index, node: entry });
        let shelf = *self.by_key.entry(offer.key).or_insert(self.shelves.len());
        if shelf == self.shelves.len() {
            let (all, unnamed, defaults) = Default::default();
            self.shelves.push(Shelf {
                key: offer.key,
                all,
                names: None,
                unnamed,
                defaults,
                selected: None,
            });
        }
        let shelf = &mut self.shelves[shelf];
        shelf.all.push(listing);
        if offer.is_default {
            shelf.defaults.push(listing);
        }
        let Some(name) = &offer.name else { return shelf.unnamed.push(listing) };
        let names = Arc::make_mut(shelf.names.get_or_insert_default());
        if *names.positions.entry(name.clone()).or_insert(listing) == listing {
            names.ordered.push(name.clone());
        }
    }

    pub fn shelf(&self, key: &Key) -> Option<&Shelf> {
        self.by_key.get(key).map(|&shelf| &self.shelves[shelf])
    }

    /// The listing with this name or, without one, the default.
    pub fn find(&self, key: &Key, name: Option<&str>) -> Result<usize, Miss> {
        let shelf = self.shelf(key).ok_or(Miss::Missing)?;
        name.map_or_else(|| shelf.default(), |name| shelf.named(name).ok_or(Miss::Missing))
    }
}

pub(super) fn offers(entries: &[Entry]) -> impl Iterator<Item = (usize, usize, &Offer)> {
    entries.iter().enumerate().flat_map(|(entry, it)| {
        it.offers.iter().enumerate().map(move |(index, offer)| (entry, index, offer))
    })
}
