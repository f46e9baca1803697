//! Which registration answers to which type and name: fallbacks, replacements and defaults.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::hints::Hints;
use super::text::{at, listed};
use super::{Findings, Wiring};
use crate::error::{Error, ErrorKind};
use crate::key::{Key, Name, Type};
use crate::register::{Declarations, Entry, Kind, Offer, Selection};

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
    defaults: SmallVec<[usize; 2]>,
    selected: Option<Name>,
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
    fn named(&self, name: &str) -> Option<usize> {
        self.names.as_ref()?.positions.get(name).copied()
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

    fn add(&mut self, entry: usize, index: usize, offer: &Offer) {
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

fn offers(entries: &[Entry]) -> impl Iterator<Item = (usize, usize, &Offer)> {
    entries.iter().enumerate().flat_map(|(entry, it)| {
        it.offers.iter().enumerate().map(move |(index, offer)| (entry, index, offer))
    })
}

/// A mistake that settling erases the evidence of.
pub(super) enum Conflict {
    ReplacesNothing(Entry),
    ReplacesSeveral(Entry, Key),
    SelectedTwice(Selection, Selection),
}

/// Drops whatever yields or is replaced, so that each remaining offer stands for itself. A fork
/// starts from the result, so its own changes cannot redirect an earlier replacement.
pub(super) fn settle(declared: &mut Declarations) -> Vec<Conflict> {
    let mut conflicts = Vec::new();
    settle_selections(&mut declared.selections, &mut conflicts);
    let mut inputs = FxHashSet::default();
    declared.entries.retain(|entry| entry.kind != Kind::Input || inputs.insert(entry.product));
    if offers(&declared.entries).any(|(.., offer)| offer.is_fallback) {
        settle_fallbacks(&mut declared.entries);
    }
    if offers(&declared.entries).any(|(.., offer)| offer.is_replacing) {
        settle_replacements(declared, &mut conflicts);
    }
    declared.entries.retain(|entry| !entry.offers.is_empty());
    conflicts
}

fn settle_selections(selections: &mut Vec<Selection>, conflicts: &mut Vec<Conflict>) {
    let mut positions = FxHashMap::default();
    for selection in std::mem::take(selections) {
        let position = *positions.entry(selection.service).or_insert(selections.len());
        match selections.get_mut(position) {
            None => selections.push(selection),
            Some(earlier) if earlier.inherited || earlier.name == selection.name => {
                *earlier = selection
            }
            Some(earlier) => conflicts.push(Conflict::SelectedTwice(earlier.clone(), selection)),
        }
    }
    selections.iter_mut().for_each(|selection| selection.inherited = true);
}

fn settle_fallbacks(entries: &mut [Entry]) {
    let firm = offers(entries).filter(|(.., offer)| !offer.is_fallback && !offer.is_replacing);
    let mut taken: FxHashSet<_> = firm.map(|(.., offer)| (offer.key, offer.name.clone())).collect();
    for entry in entries {
        entry
            .offers
            .retain(|offer| !offer.is_fallback || taken.insert((offer.key, offer.name.clone())));
    }
}

fn settle_replacements(declared: &mut Declarations, conflicts: &mut Vec<Conflict>) {
    let mut catalog = Catalog::new(declared);
    let entries = &mut declared.entries;
    let mut gone = FxHashSet::default();
    for entry in 0..entries.len() {
        let mut unmatched = 0;
        for index in 0..entries[entry].offers.len() {
            let mut offer = entries[entry].offers[index].clone();
            if !std::mem::take(&mut offer.is_replacing) {
                continue;
            }
            match catalog.find(&offer.key, offer.name.as_deref()) {
                Ok(listing) => {
                    let listing = &mut catalog.listings[listing];
                    let old = &entries[listing.entry].offers[listing.offer];
                    (offer.name, offer.rank) = (old.name.clone(), old.rank);
                    offer.is_default |= old.is_default;
                    gone.insert((listing.entry, listing.offer));
                    (listing.entry, listing.offer) = (entry, index);
                }
                // A mock may offer more than what it replaces, such as itself.
                Err(Miss::Missing) => {
                    unmatched += 1;
                    catalog.add(entry, index, &offer);
                }
                Err(miss) => {
                    gone.insert((entry, index));
                    if miss == Miss::Ambiguous {
                        conflicts
                            .push(Conflict::ReplacesSeveral(entries[entry].clone(), offer.key));
                    }
                }
            }
            entries[entry].offers[index] = offer;
        }
        if unmatched > 0 && unmatched == entries[entry].offers.len() {
            conflicts.push(Conflict::ReplacesNothing(entries[entry].clone()));
        }
    }
    for (entry, it) in entries.iter_mut().enumerate() {
        let mut indexes = 0..;
        it.offers.retain(|_| indexes.next().is_some_and(|index| !gone.contains(&(entry, index))));
    }
}

pub(super) fn report(
    wiring: &Wiring,
    conflicts: Vec<Conflict>,
    hints: &mut Hints<'_>,
    findings: &mut Findings,
) {
    for conflict in conflicts {
        let problem = match conflict {
            Conflict::ReplacesNothing(entry) => {
                findings.entries.insert(entry.serial);
                let Offer { key, name, .. } = &entry.offers[0];
                Error::new(ErrorKind::Missing, wiring.wanted(key, name.as_deref()))
                    .line(format!("{} has nothing to replace", wiring.entry_label(&entry)))
                    .lines(hints.for_replacement(&entry))
            }
            Conflict::ReplacesSeveral(entry, key) => (wiring.ambiguous(&key))
                .line(format!("{} could replace any of them", wiring.entry_label(&entry)))
                .help("say which one it replaces with .named(name), or make one .as_default()"),
            Conflict::SelectedTwice(first, second) => {
                let service = wiring.type_name(first.service);
                let [first, second] =
                    [first, second].map(|it| format!("{:?} ({})", it.name, at(it.site)));
                Error::new(ErrorKind::Duplicate, format!("select for {service}"))
                    .line(format!("both {first} and {second} are selected"))
                    .help("keep one of the two")
            }
        };
        findings.problems.push(problem);
    }
    report_unknown_targets(wiring, hints, findings);
    wiring.catalog.shelves.iter().for_each(|shelf| report_rivals(wiring, shelf, findings));
}

/// Selections and decorators of something that is not there.
fn report_unknown_targets(wiring: &Wiring, hints: &mut Hints<'_>, findings: &mut Findings) {
    let shelves = &wiring.catalog.shelves;
    let plain = |service| Key { service, argument: Type::of::<()>() };
    let selected =
        shelves.iter().filter(|shelf| shelf.selected.is_some() && shelf.default().is_ok());
    let selected: FxHashSet<_> = selected.map(|shelf| shelf.key.service).collect();
    // A type may have names on a factory's shelf alone.
    let with_names = shelves.iter().rev().filter(|shelf| shelf.names.is_some());
    let with_names: FxHashMap<_, _> =
        with_names.map(|shelf| (shelf.key.service, shelf.key)).collect();
    for Selection { site, service, name, .. } in &wiring.declared.selections {
        if !selected.contains(service) {
            let why = format!("selected at {}", at(site));
            let key = with_names.get(service).copied().unwrap_or(plain(*service));
            findings.problems.push(hints.missing(&key, Some(name), [why]));
        }
    }

    let mut offered: FxHashSet<_> = shelves.iter().map(|shelf| shelf.key.service).collect();
    offered.extend(findings.unmet.iter().map(|unmet| unmet.key.service));
    for decorator in &wiring.declared.decorators {
        if offered.insert(decorator.service) {
            let why = format!("the decorator at {} has nothing to wrap", at(decorator.site));
            findings.problems.push(hints.missing(&plain(decorator.service), None, [why]));
        }
    }
}

/// Listings of one key that claim the same name, or that each claim to be the default.
fn report_rivals(wiring: &Wiring, shelf: &Shelf, findings: &mut Findings) {
    let entry = |listing: usize| &wiring.declared.entries[wiring.catalog.listings[listing].entry];
    let mut rivals = std::collections::BTreeMap::<usize, Vec<usize>>::new();
    if shelf.all.len() > shelf.unnamed.len() + shelf.names.as_ref().map_or(0, |it| it.ordered.len())
    {
        for &listing in &shelf.all {
            let first = wiring.offer(listing).name.as_ref().and_then(|name| shelf.named(name));
            if let Some(first) = first.filter(|&first| first != listing) {
                rivals.entry(first).or_insert_with(|| vec![first]).push(listing);
            }
        }
    }
    for (first, all) in rivals {
        findings.entries.extend(all.iter().map(|&listing| entry(listing).serial));
        let labels = listed(all.iter().map(|&listing| wiring.entry_label(entry(listing))));
        findings.problems.push(
            Error::new(
                ErrorKind::Duplicate,
                wiring.wanted(&shelf.key, wiring.offer(first).name.as_deref()),
            )
            .line(format!("registered as {labels}"))
            .help("rename one, or mark the one that should win .replacing()"),
        );
    }

    if shelf.defaults.len() > 1 && shelf.selected.is_none() {
        findings.entries.extend(shelf.defaults.iter().map(|&listing| entry(listing).serial));
        // If something depends on the default, this is reported there, with the chain.
        if !findings
            .unmet
            .iter()
            .any(|unmet| unmet.key == shelf.key && unmet.miss == Miss::Ambiguous)
        {
            findings
                .problems
                .push(wiring.ambiguous(&shelf.key).help(wiring.how_to_choose(&shelf.key)));
        }
    }
}

impl Wiring {
    pub fn ambiguous(&self, key: &Key) -> Error {
        let contenders = self.catalog.shelf(key).map_or(&[][..], Shelf::contenders);
        let labels =
            contenders.iter().map(|&listing| self.label(self.catalog.listings[listing].entry));
        Error::new(ErrorKind::Ambiguous, self.wanted(key, None))
            .line(format!("candidates: {}", listed(labels)))
    }

    pub fn how_to_choose(&self, key: &Key) -> String {
        let service = self.type_name(key.service);
        if self.catalog.shelf(key).is_some_and(|shelf| !shelf.defaults.is_empty()) {
            return format!("keep .as_default() on one of them, or select::<{service}>(name)");
        }
        format!(
            "mark one .as_default(), choose by name with select or .using, or take all as Vec<Arc<{service}>>"
        )
    }
}
