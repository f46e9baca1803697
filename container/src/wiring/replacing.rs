//! Applies `replace` and `.replacing()`, which put a new registration, such as a mock, in the place of an existing one.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::catalog::{Catalog, IndexedBinding, Miss};
use super::conflicts::Conflict;
use crate::key::{Key, Type};
use crate::registrations::{Binding, Descriptor, Kind, Registry};

/// An index for finding the factories of a service type, so that a mock can replace them. A factory is a registration
/// whose constructor takes a run-time argument.
///
/// [`Catalog::candidate_lists`] groups the registrations by service type and argument type. This index maps a service
/// type to the positions of the groups that contain its factories.
type Factories = FxHashMap<Type, Vec<usize>>;

/// Puts each replacement (a registration made with `replace` or `.replacing()`) in the place of the service that it
/// matches. Replacements are applied in registration order. A replacement that matches no registration, or several, is
/// added to `conflicts`.
pub(super) fn apply(registry: &mut Registry, conflicts: &mut Vec<Conflict>) {
    let mut catalog = Catalog::new(registry);
    let mut factories = Factories::default();
    for (position, candidates) in catalog.candidate_lists.iter().enumerate() {
        if candidates.key.takes_argument() {
            factories.entry(candidates.key.service).or_default().push(position);
        }
    }

    let descriptors = &mut registry.descriptors;
    // The catalog refers to bindings by index, so they are dropped only after the loop. Each pair
    // is the index of a registration and the index of one of its bindings.
    let mut dropped = FxHashSet::default();
    for descriptor in 0..descriptors.len() {
        // The bindings of a registration are either all replacements, or none is. A fallback that
        // is not needed has no bindings left.
        if !descriptors[descriptor].bindings.iter().any(|binding| binding.is_replacing) {
            continue;
        }
        if descriptors[descriptor].kind == Kind::Instance {
            descriptors[descriptor].bindings =
                bindings_of_ready_mock(&descriptors[descriptor], descriptors, &catalog, &factories);
        }

        let mut has_match = false;
        for index in 0..descriptors[descriptor].bindings.len() {
            let binding = &mut descriptors[descriptor].bindings[index];
            binding.is_replacing = false;
            let key = binding.key;
            let found = catalog.find(&key, binding.name.as_deref());
            has_match |= found != Err(Miss::Missing);
            match found {
                Ok(target) => {
                    let target = &mut catalog.indexed_bindings[target];
                    dropped.insert((target.descriptor, target.binding));
                    take_over(descriptors, target, descriptor, index);
                }
                // A mock may provide more types than it replaces, such as its own type.
                Err(Miss::Missing) => catalog.add(descriptor, index, binding, false),
                Err(Miss::Ambiguous) => {
                    dropped.insert((descriptor, index));
                    conflicts.push(Conflict::ReplacesSeveral(descriptors[descriptor].clone(), key));
                }
                // The unknown name is reported for the call of `select`.
                Err(Miss::Misselected) => {
                    dropped.insert((descriptor, index));
                }
            }
        }
        if !has_match {
            conflicts.push(Conflict::ReplacesNothing(descriptors[descriptor].clone()));
        }
    }

    for (descriptor, registration) in descriptors.iter_mut().enumerate() {
        let mut index = 0;
        registration.bindings.retain(|_| {
            let is_dropped = dropped.contains(&(descriptor, index));
            index += 1;
            !is_dropped
        });
    }
}

/// Puts a replacement, such as a mock, in the place of the registered service `target`, so that later lookups find the
/// replacement. The replacement inherits the target's name, its position in a `Vec` of services, and its `as_default`
/// mark.
///
/// The replacement is `descriptors[descriptor]`. It may provide several service types, and `index` is the position of
/// the type that takes the place of `target`.
fn take_over(
    descriptors: &mut [Descriptor],
    target: &mut IndexedBinding,
    descriptor: usize,
    index: usize,
) {
    let site = descriptors[descriptor].site;
    let replaced_descriptor = &mut descriptors[target.descriptor];
    let replaced = replaced_descriptor.bindings[target.binding].clone();
    replaced_descriptor.replaced_as = Some((replaced.key.service, site));
    // If the target is a replacement too, keep the lifetime of the original service.
    let original_lifetime = replaced.replaced_lifetime.unwrap_or(replaced_descriptor.lifetime);

    let replacement = &mut descriptors[descriptor].bindings[index];
    replacement.name = replaced.name;
    replacement.rank = replaced.rank;
    replacement.is_default |= replaced.is_default;
    replacement.replaced_lifetime = Some(original_lifetime);

    target.descriptor = descriptor;
    target.binding = index;
}

/// Returns the bindings of a mock that was registered as an instance instead of a constructor. A binding says which
/// lookups find a registration: it has a service type, and the type of the run-time argument that the caller passes.
///
/// Usually the mock's bindings are unchanged. But if the mock replaces constructors that take a run-time argument, it
/// gets a binding for each of their argument types, so that the same lookups find the mock. For example, after
/// `replace::<Report>(mock)`, a `Factory<Report, Month>` finds the mock. The mock is already built, so the `Month` is
/// ignored.
fn bindings_of_ready_mock(
    mock: &Descriptor,
    descriptors: &[Descriptor],
    catalog: &Catalog,
    factories: &Factories,
) -> SmallVec<[Binding; 1]> {
    let find_target = |key: &Key, binding: &Binding| catalog.find(key, binding.name.as_deref());
    let replaces_application_service =
        mock.bindings.iter().any(|binding| match find_target(&binding.key, binding) {
            Ok(target) => !is_extra_type_of_mock(&catalog.indexed_bindings[target], descriptors),
            Err(miss) => miss != Miss::Missing,
        });

    let mut bindings = SmallVec::new();
    for binding in &mock.bindings {
        let count_before = bindings.len();
        // Factories are replaced only if the type has no matching registration without an argument. Every other binding
        // of the mock is kept unchanged.
        if find_target(&binding.key, binding) == Err(Miss::Missing) {
            for &position in factories.get(&binding.key.service).into_iter().flatten() {
                let key = catalog.candidate_lists[position].key;
                // A mock may provide several types. If one of them replaces a service of the application that takes
                // no argument, that service is the intended target. The real factories of the mock's other types
                // then stay, and the mock provides those types without an argument. An earlier mock of a factory
                // is replaced in any case.
                let replaces_factory = match find_target(&key, binding) {
                    Ok(target) => {
                        let target = &descriptors[catalog.indexed_bindings[target].descriptor];
                        target.kind == Kind::Instance || !replaces_application_service
                    }
                    Err(Miss::Missing) => false,
                    Err(_) => !replaces_application_service,
                };
                if replaces_factory {
                    // The mock is a singleton and never reads the argument, which the caller drops.
                    bindings.push(Binding { key, ..binding.clone() });
                }
            }
        }
        if bindings.len() == count_before {
            bindings.push(binding.clone());
        }
    }
    bindings
}

/// Returns whether `target` is a type that a mock provides in addition to the service that the mock replaced. For
/// example, a mock replaces `dyn Mailer`, and `.as_self()` also makes it resolvable as `FakeMailer`. The result is true
/// for `FakeMailer` and false for `dyn Mailer`.
fn is_extra_type_of_mock(target: &IndexedBinding, descriptors: &[Descriptor]) -> bool {
    let descriptor = &descriptors[target.descriptor];
    let binding = &descriptor.bindings[target.binding];
    let is_own_type = binding.key.service == descriptor.constructed.service;
    let replaced_another_type = |other: &Binding| {
        other.key.service != binding.key.service && other.replaced_lifetime.is_some()
    };
    descriptor.kind == Kind::Instance
        && (is_own_type || binding.replaced_lifetime.is_none())
        && descriptor.bindings.iter().any(replaced_another_type)
}
