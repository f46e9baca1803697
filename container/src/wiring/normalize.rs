//! Works out a builder's final list of registrations, by applying its calls of `remove`, `select`, `if_absent` and
//! `replace`.

use rustc_hash::{FxHashMap, FxHashSet};

use super::catalog::all_bindings;
use super::conflicts::Conflict;
use super::{replacing, stubs};
use crate::key::{Key, Name, Type};
use crate::registrations::{Binding, Descriptor, Kind, Registry, Removal, Selection};

/// Reduces `registry` to its final list of registrations. Drops every registration that is removed or replaced, and
/// every `if_absent` registration that is not needed. Returns the mistakes that were found, such as a `remove` that
/// matches nothing.
pub(super) fn normalize(registry: &mut Registry) -> Vec<Conflict> {
    // The registry is changed in place, and a builder that `fork` or `child` returns starts from the result. The calls
    // on that builder therefore cannot change the target of an earlier replacement.
    let mut conflicts = Vec::new();
    if !registry.removals.is_empty() {
        apply_removals(registry, &mut conflicts);
    }
    merge_selections(&mut registry.selections, &mut conflicts);
    merge_inputs(&mut registry.descriptors);
    if registry.stubs.is_some() {
        stubs::drop_superseded(&mut registry.descriptors);
    }
    if has_binding(&registry.descriptors, |binding| binding.is_fallback) {
        drop_unused_fallbacks(&mut registry.descriptors);
    }
    if has_binding(&registry.descriptors, |binding| binding.is_replacing) {
        replacing::apply(registry, &mut conflicts);
    }

    // `Scope::provide` must keep accepting a value for an input that a mock has replaced.
    for descriptor in &registry.descriptors {
        if descriptor.kind == Kind::Input && descriptor.bindings.is_empty() {
            registry.replaced_inputs.push(descriptor.constructed.service);
        }
    }
    registry.descriptors.retain(|descriptor| !descriptor.bindings.is_empty());
    conflicts
}

/// Returns whether `condition` holds for any binding (provided type) of any registration.
fn has_binding(descriptors: &[Descriptor], condition: fn(&Binding) -> bool) -> bool {
    descriptors.iter().any(|descriptor| descriptor.bindings.iter().any(condition))
}

/// Applies the calls of `remove`, and records a conflict for each call that removes nothing.
fn apply_removals(registry: &mut Registry, conflicts: &mut Vec<Conflict>) {
    let removals = std::mem::take(&mut registry.removals);
    let mut removals_by_service = FxHashMap::<Type, Vec<usize>>::default();
    for (position, removal) in removals.iter().enumerate() {
        removals_by_service.entry(removal.service).or_default().push(position);
    }

    let mut used_removals = FxHashSet::default();
    let mut removed_services = FxHashSet::default();
    let mut removed_bindings = FxHashSet::default();
    registry.descriptors.retain(|descriptor| {
        let Some(removal) = first_removal_of(descriptor, &removals, &removals_by_service) else {
            return true;
        };
        used_removals.insert(removal.serial);
        for binding in &descriptor.bindings {
            removed_services.insert(Key::plain(binding.key.service));
            removed_bindings.insert(type_and_name(binding.key.service, binding.name.as_ref()));
        }
        if descriptor.kind == Kind::Input {
            registry.replaced_inputs.push(descriptor.constructed.service);
        }
        false
    });
    for removal in removals {
        if !used_removals.contains(&removal.serial) {
            conflicts.push(Conflict::RemovesNothing(removal));
        }
    }

    // A decorator or selection that referred to a removed registration is not a mistake.
    for decorator in &mut registry.decorators {
        decorator.may_wrap_nothing |= removed_services.contains(&Key::plain(decorator.service));
    }
    // A selection stays if another registration has the selected name.
    for (.., binding) in all_bindings(&registry.descriptors) {
        removed_bindings.remove(&type_and_name(binding.key.service, binding.name.as_ref()));
    }
    registry.selections.retain(|selection| {
        !removed_bindings.contains(&type_and_name(selection.service, Some(&selection.name)))
    });
}

/// Returns the first call of `remove` that removes the registration `descriptor`, or `None` if the registration stays.
/// `remove::<T>()` removes each earlier registration that constructs a `T` or can be resolved as a `T`.
///
/// `removals` lists all the calls of `remove`. `by_service` maps each type `T` to the positions of the `remove::<T>()`
/// calls in that list, in ascending order.
fn first_removal_of<'a>(
    descriptor: &Descriptor,
    removals: &'a [Removal],
    by_service: &FxHashMap<Type, Vec<usize>>,
) -> Option<&'a Removal> {
    let provided = descriptor.bindings.iter().map(|binding| binding.key.service);
    let next_removals = provided.chain([descriptor.constructed.service]).filter_map(|service| {
        let positions = by_service.get(&service)?;
        let earlier_count =
            positions.partition_point(|&position| removals[position].serial < descriptor.serial);
        positions.get(earlier_count)
    });
    next_removals.min().map(|&position| &removals[position])
}

/// Returns a hash set key that identifies a service by its type and name. The key ignores whether the service's
/// constructor takes a run-time argument.
fn type_and_name(service: Type, name: Option<&Name>) -> (Key, Option<Name>) {
    (Key::plain(service), name.cloned())
}

/// Merges repeated declarations of a scope input, which is a value that the application passes to each scope. Only the
/// first declaration of each type is kept. That declaration becomes optional if any of the declarations was optional.
fn merge_inputs(descriptors: &mut Vec<Descriptor>) {
    let mut optional = FxHashSet::default();
    for descriptor in descriptors.iter().filter(|descriptor| descriptor.is_optional) {
        optional.insert(descriptor.constructed);
    }
    let mut seen = FxHashSet::default();
    descriptors
        .retain(|descriptor| descriptor.kind != Kind::Input || seen.insert(descriptor.constructed));
    for input in descriptors.iter_mut().filter(|descriptor| descriptor.kind == Kind::Input) {
        input.is_optional = optional.contains(&input.constructed);
    }
}

/// Reduces `selections` to one entry for each service type. Each entry records a call of the builder's `select` method,
/// which names the registration to use when a lookup gives no name.
///
/// A builder's own choice overrides a choice that it inherited from another container. If one builder chooses two
/// different names for a type, the mistake is added to `conflicts`.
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

/// Stops fallbacks (registrations marked `if_absent`) from providing services that are already provided. A service is
/// already provided if an ordinary registration, or an earlier fallback, has the same type and name. A fallback that
/// provides several types loses only the types that are already provided, and keeps the rest.
fn drop_unused_fallbacks(descriptors: &mut [Descriptor]) {
    let mut taken = FxHashSet::default();
    for (.., binding) in all_bindings(descriptors) {
        // A `.replacing()` registration does not count as providing the service, because it may be meant to replace the
        // fallback.
        if !binding.is_fallback && !binding.is_replacing {
            taken.insert((binding.key, binding.name.clone()));
        }
    }
    for descriptor in descriptors {
        descriptor.bindings.retain(|binding| {
            !binding.is_fallback || taken.insert((binding.key, binding.name.clone()))
        });
    }
}
