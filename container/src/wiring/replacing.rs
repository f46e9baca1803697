//! Applies `replace` and `replacing`: each replacement takes over the binding that it replaces.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::catalog::{Catalog, IndexedOffer, Miss};
use super::conflicts::Conflict;
use crate::key::{Key, Type};
use crate::registrations::{Declarations, Entry, Kind, Offer};

/// Maps each service type to the positions of its factories in [`Catalog::candidate_lists`]. A type has one
/// position for each type of run-time argument.
type Factories = FxHashMap<Type, Vec<usize>>;

/// Applies every replacement, in registration order, and drops the bindings that are replaced. Records a
/// conflict for each replacement that matches no registration, or several.
pub(super) fn apply(declared: &mut Declarations, conflicts: &mut Vec<Conflict>) {
    let mut catalog = Catalog::new(declared);
    let mut factories = Factories::default();
    for (position, candidates) in catalog.candidate_lists.iter().enumerate() {
        if candidates.key.takes_argument() {
            factories.entry(candidates.key.service).or_default().push(position);
        }
    }

    let entries = &mut declared.entries;
    // The catalog refers to bindings by index, so they are dropped only after the loop. Each pair
    // is the index of a registration and the index of one of its bindings.
    let mut dropped = FxHashSet::default();
    for entry in 0..entries.len() {
        // The bindings of a registration are either all replacements, or none is. A fallback that
        // is not needed has no bindings left.
        if !entries[entry].offers.iter().any(|binding| binding.is_replacing) {
            continue;
        }
        if entries[entry].kind == Kind::Instance {
            entries[entry].offers =
                bindings_of_ready_mock(&entries[entry], entries, &catalog, &factories);
        }

        let mut has_match = false;
        for index in 0..entries[entry].offers.len() {
            let binding = &mut entries[entry].offers[index];
            binding.is_replacing = false;
            let key = binding.key;
            let found = catalog.find(&key, binding.name.as_deref());
            has_match |= found != Err(Miss::Missing);
            match found {
                Ok(target) => {
                    let target = &mut catalog.indexed_offers[target];
                    dropped.insert((target.entry, target.offer));
                    take_over(entries, target, entry, index);
                }
                // A mock may provide more types than it replaces, such as its own type.
                Err(Miss::Missing) => catalog.add(entry, index, binding, false),
                Err(Miss::Ambiguous) => {
                    dropped.insert((entry, index));
                    conflicts.push(Conflict::ReplacesSeveral(entries[entry].clone(), key));
                }
                // The unknown name is reported for the call of `select`.
                Err(Miss::Misselected) => {
                    dropped.insert((entry, index));
                }
            }
        }
        if !has_match {
            conflicts.push(Conflict::ReplacesNothing(entries[entry].clone()));
        }
    }

    for (entry, registration) in entries.iter_mut().enumerate() {
        let mut index = 0;
        registration.offers.retain(|_| {
            let is_dropped = dropped.contains(&(entry, index));
            index += 1;
            !is_dropped
        });
    }
}

/// Makes the binding `entries[entry].offers[index]` replace `target`. The replacement inherits the name, the
/// position in collections and the `as_default` mark of `target`, and later lookups find the replacement.
fn take_over(entries: &mut [Entry], target: &mut IndexedOffer, entry: usize, index: usize) {
    let site = entries[entry].site;
    let replaced_entry = &mut entries[target.entry];
    let replaced = replaced_entry.offers[target.offer].clone();
    replaced_entry.replaced_as = Some((replaced.key.service, site));
    // If the target is a replacement too, keep the lifetime of the original service.
    let original_lifetime = replaced.replaced_lifetime.unwrap_or(replaced_entry.lifetime);

    let replacement = &mut entries[entry].offers[index];
    replacement.name = replaced.name;
    replacement.rank = replaced.rank;
    replacement.is_default |= replaced.is_default;
    replacement.replaced_lifetime = Some(original_lifetime);

    target.entry = entry;
    target.offer = index;
}

/// Returns the bindings of a ready mock, redirected to the factories that the mock replaces.
///
/// If a type has no plain registration, `replace` applies to the type's factories, so one binding
/// becomes one binding for each argument type. A ready value is a singleton and never reads the
/// argument, which the caller drops.
///
/// A mock that replaces one of the application's plain services leaves the real factories of its
/// other types alone, and is provided as a plain service of those types. Such a mock still replaces
/// an earlier mock of a factory.
fn bindings_of_ready_mock(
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
        if find_target(&binding.key, binding) == Err(Miss::Missing) {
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
