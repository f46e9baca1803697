//! Applies removals, selections, fallbacks and replacements to a builder's registrations.

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::all_bindings;
use super::conflicts::Conflict;
use super::{replacing, stand_ins};
use crate::key::{Key, Name, Type};
use crate::registrations::{Declarations, Entry, Kind, Removal, Selection};

/// Drops every registration that is removed, replaced, or an unused fallback, and returns the mistakes
/// found on the way. A fork or child starts from the result, so its own calls cannot change what an
/// earlier replacement replaced.
pub(super) fn settle(declared: &mut Declarations) -> Vec<Conflict> {
    let mut conflicts = Vec::new();
    if !declared.removals.is_empty() {
        apply_removals(declared, &mut conflicts);
    }
    merge_selections(&mut declared.selections, &mut conflicts);
    merge_inputs(&mut declared.entries);
    if declared.stand_ins.is_some() {
        stand_ins::drop_superseded(&mut declared.entries);
    }
    if all_bindings(&declared.entries).any(|(.., binding)| binding.is_fallback) {
        drop_unused_fallbacks(&mut declared.entries);
    }
    if all_bindings(&declared.entries).any(|(.., binding)| binding.is_replacing) {
        replacing::apply(declared, &mut conflicts);
    }

    // `Scope::provide` must keep accepting a value for an input that a mock has replaced.
    for entry in &declared.entries {
        if entry.kind == Kind::Input && entry.offers.is_empty() {
            declared.replaced_inputs.push(entry.product.service);
        }
    }
    declared.entries.retain(|entry| !entry.offers.is_empty());
    conflicts
}

/// Applies the calls of `remove`, and records a conflict for each call that removes nothing.
fn apply_removals(declared: &mut Declarations, conflicts: &mut Vec<Conflict>) {
    let removals = std::mem::take(&mut declared.removals);
    let mut removals_by_service = FxHashMap::<Type, Vec<usize>>::default();
    for (position, removal) in removals.iter().enumerate() {
        removals_by_service.entry(removal.service).or_default().push(position);
    }

    let mut used_removals = FxHashSet::default();
    let mut removed_bindings = FxHashSet::default();
    declared.entries.retain(|entry| {
        let Some(removal) = first_removal_of(entry, &removals, &removals_by_service) else {
            return true;
        };
        used_removals.insert(removal.serial);
        for binding in &entry.offers {
            removed_bindings.insert(type_and_name(binding.key.service, binding.name.as_ref()));
        }
        if entry.kind == Kind::Input {
            declared.replaced_inputs.push(entry.product.service);
        }
        false
    });
    for removal in removals {
        if !used_removals.contains(&removal.serial) {
            conflicts.push(Conflict::RemovesNothing(removal));
        }
    }

    // A decorator or selection that referred to a removed registration is not a mistake.
    let removed_services: FxHashSet<_> =
        removed_bindings.iter().map(|(key, _)| key.service).collect();
    for decorator in &mut declared.decorators {
        decorator.may_wrap_nothing |= removed_services.contains(&decorator.service);
    }
    // A selection stays if another registration has the selected name.
    for (.., binding) in all_bindings(&declared.entries) {
        removed_bindings.remove(&type_and_name(binding.key.service, binding.name.as_ref()));
    }
    declared.selections.retain(|selection| {
        !removed_bindings.contains(&type_and_name(selection.service, Some(&selection.name)))
    });
}

/// Returns the first call of `remove` that follows `entry` and names a type that `entry` builds or provides.
/// `by_service` maps each type to the ascending positions of its calls in `removals`.
fn first_removal_of<'a>(
    entry: &Entry,
    removals: &'a [Removal],
    by_service: &FxHashMap<Type, Vec<usize>>,
) -> Option<&'a Removal> {
    let provided = entry.offers.iter().map(|binding| binding.key.service);
    let next_removals = provided.chain([entry.product.service]).filter_map(|service| {
        let positions = by_service.get(&service)?;
        let earlier_count =
            positions.partition_point(|&position| removals[position].serial < entry.serial);
        positions.get(earlier_count)
    });
    next_removals.min().map(|&position| &removals[position])
}

/// Returns a set key that identifies a binding by its service type and name, ignoring any run-time argument.
fn type_and_name(service: Type, name: Option<&Name>) -> (Key, Option<Name>) {
    (Key::plain(service), name.cloned())
}

/// Keeps only the first declaration of each scope input. The input is optional if any declaration says so.
fn merge_inputs(entries: &mut Vec<Entry>) {
    let optional: FxHashSet<_> =
        entries.iter().filter(|entry| entry.is_optional).map(|entry| entry.product).collect();
    let mut seen = FxHashSet::default();
    entries.retain(|entry| entry.kind != Kind::Input || seen.insert(entry.product));
    for input in entries.iter_mut().filter(|entry| entry.kind == Kind::Input) {
        input.is_optional = optional.contains(&input.product);
    }
}

/// Keeps one call of `select` for each type. A fork's or child's call overrides an inherited call.
/// Two calls on the same builder that choose different names are a conflict.
fn merge_selections(selections: &mut Vec<Selection>, conflicts: &mut Vec<Conflict>) {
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
    // The next builder that sees these selections belongs to a fork or child.
    for selection in selections {
        selection.inherited = true;
    }
}

/// Drops each `if_absent` binding whose key and name belong to an ordinary registration or to an earlier
/// fallback. A replacement does not count, because it may be meant to replace the fallback.
fn drop_unused_fallbacks(entries: &mut [Entry]) {
    let mut taken = FxHashSet::default();
    for (.., binding) in all_bindings(entries) {
        if !binding.is_fallback && !binding.is_replacing {
            taken.insert((binding.key, binding.name.clone()));
        }
    }
    for entry in entries {
        entry.offers.retain(|binding| {
            !binding.is_fallback || taken.insert((binding.key, binding.name.clone()))
        });
    }
}
