//! Puts each replacement in the place of the offer that it replaces.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::catalog::{Catalog, IndexedOffer, Miss};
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
        if entries[entry].kind == Kind::Instance {
            entries[entry].offers =
                bindings_of_ready_value(&entries[entry], entries, &catalog, &factories);
        }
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

/// Returns the bindings of a ready value, with those that replace factories redirected to them.
///
/// If a type has no plain registration, `replace` applies to the type's factories, so one binding
/// becomes one binding for each argument type. A ready value is a singleton and never reads the
/// argument, which the caller drops.
///
/// A mock that replaces one of the application's plain services leaves the real factories of its
/// other types alone, and is provided as a plain service of those types. Such a mock still replaces
/// an earlier mock of a factory.
fn bindings_of_ready_value(
    mock: &Entry,
    entries: &[Entry],
    catalog: &Catalog,
    factories: &Factories,
) -> SmallVec<[Offer; 1]> {
    let find_target = |key: &Key, binding: &Offer| catalog.find(key, binding.name.as_deref());
    let replaces_application_service =
        mock.offers.iter().any(|binding| match find_target(&binding.key, binding) {
            Ok(target) => !is_extra_type_of_mock(&catalog.indexed_offers[target], entries),
            Err(miss) => miss != Miss::Missing,
        });

    let mut bindings = SmallVec::new();
    for binding in &mock.offers {
        let count_before = bindings.len();
        let lacks_plain_target = find_target(&binding.key, binding) == Err(Miss::Missing);
        if binding.is_replacing && lacks_plain_target {
            for &position in factories.get(&binding.key.service).into_iter().flatten() {
                let key = catalog.candidate_lists[position].key;
                let replaces_factory = match find_target(&key, binding) {
                    Ok(target) => {
                        let target = &entries[catalog.indexed_offers[target].entry];
                        target.kind == Kind::Instance || !replaces_application_service
                    }
                    Err(Miss::Missing) => false,
                    Err(_) => !replaces_application_service,
                };
                if replaces_factory {
                    bindings.push(Offer { key, ..binding.clone() });
                }
            }
        }
        if bindings.len() == count_before {
            bindings.push(binding.clone());
        }
    }
    bindings
}

/// Returns whether `target` is a type that a ready mock provides in addition to the service that the
/// mock replaced. An example is the mock's own type in `replace(mock).implements(..).as_self()`.
fn is_extra_type_of_mock(target: &IndexedOffer, entries: &[Entry]) -> bool {
    let entry = &entries[target.entry];
    let binding = &entry.offers[target.offer];
    let is_own_type = binding.key.service == entry.product.service;
    let replaced_another_type = |other: &Offer| {
        other.key.service != binding.key.service && other.replaced_lifetime.is_some()
    };
    entry.kind == Kind::Instance
        && (is_own_type || binding.replaced_lifetime.is_none())
        && entry.offers.iter().any(replaced_another_type)
}
