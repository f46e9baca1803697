//! Puts each replacement in the place of the offer that it replaces.

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::{Catalog, Miss};
use super::conflicts::Conflict;
use crate::key::{Key, Type};
use crate::registrations::{Declarations, Entry, Kind, Offer};

/// For each service, where the catalog lists the candidates that take a run-time argument.
type Factories = FxHashMap<Type, Vec<usize>>;

pub(super) fn settle(declared: &mut Declarations, conflicts: &mut Vec<Conflict>) {
    let mut catalog = Catalog::new(declared);
    let mut factories = Factories::default();
    for (position, candidates) in catalog.candidate_lists.iter().enumerate() {
        if candidates.key.takes_argument() {
            factories.entry(candidates.key.service).or_default().push(position);
        }
    }
    let entries = &mut declared.entries;
    let mut gone = FxHashSet::default();
    for entry in 0..entries.len() {
        aim_at_factories(&mut entries[entry], &catalog, &factories);
        let mut unmatched = 0;
        for index in 0..entries[entry].offers.len() {
            let mut offer = entries[entry].offers[index].clone();
            if !std::mem::take(&mut offer.is_replacing) {
                continue;
            }
            match catalog.find(&offer.key, offer.name.as_deref()) {
                Ok(offer_id) => {
                    let place = &mut catalog.indexed_offers[offer_id];
                    let old = &entries[place.entry].offers[place.offer];
                    (offer.name, offer.rank) = (old.name.clone(), old.rank);
                    offer.is_default |= old.is_default;
                    offer.replaced_lifetime =
                        old.replaced_lifetime.or(Some(entries[place.entry].lifetime));
                    gone.insert((place.entry, place.offer));
                    entries[place.entry].replaced_as =
                        Some((offer.key.service, entries[entry].site));
                    (place.entry, place.offer) = (entry, index);
                }
                // A mock may offer more than what it replaces, such as itself.
                Err(Miss::Missing) => {
                    unmatched += 1;
                    catalog.add(entry, index, &offer, false);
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
        // A fallback that has yielded has no bindings left, and did not try to replace anything.
        if unmatched > 0 && unmatched == entries[entry].offers.len() {
            conflicts.push(Conflict::ReplacesNothing(entries[entry].clone()));
        }
    }
    for (entry, it) in entries.iter_mut().enumerate() {
        let mut indexes = 0..;
        it.offers.retain(|_| indexes.next().is_some_and(|index| !gone.contains(&(entry, index))));
    }
}

/// A ready mock with no plain service to replace stands in for the factories of that service. Its offer
/// becomes one for each type of argument. A singleton never takes the argument, so the caller drops it.
fn aim_at_factories(mock: &mut Entry, catalog: &Catalog, factories: &Factories) {
    let has_target =
        |key: &Key, offer: &Offer| catalog.find(key, offer.name.as_deref()) != Err(Miss::Missing);
    let is_idle = |offer: &Offer| offer.is_replacing && !has_target(&offer.key, offer);
    if mock.kind != Kind::Instance || !mock.offers.iter().all(is_idle) {
        return;
    }
    for offer in std::mem::take(&mut mock.offers) {
        let count = mock.offers.len();
        for &position in factories.get(&offer.key.service).map_or(&[][..], Vec::as_slice) {
            let key = catalog.candidate_lists[position].key;
            if has_target(&key, &offer) {
                mock.offers.push(Offer { key, ..offer.clone() });
            }
        }
        if mock.offers.len() == count {
            mock.offers.push(offer);
        }
    }
}
