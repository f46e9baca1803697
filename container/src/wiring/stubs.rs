//! Implements `stub_missing`, which registers a placeholder service (a stub) for each required dependency that no
//! registration provides.

use rustc_hash::FxHashSet;

use super::catalog::all_bindings;
use super::{Findings, Miss, Wiring};
use crate::registrations::{ChosenOption, Descriptor, Registry, Setting, Site, StubFactory};

/// Builds and checks the dependency graph for a builder that called `stub_missing`, and returns the graph and its
/// problems. Each missing dependency gets a placeholder registration (a stub), if `make_stub` can create one. `site` is
/// the source location of the call of `stub_missing`.
pub(super) fn check_with(
    mut registry: Registry,
    make_stub: StubFactory,
    site: Site,
) -> (Wiring, Findings) {
    // The check repeats until no more stubs are added. Decorators may wrap a new stub, and the dependencies of those
    // decorators may be missing too.
    let mut tried = FxHashSet::default();
    loop {
        let (wiring, findings) = Wiring::check_as_declared(registry.clone());
        let count_before = registry.descriptors.len();
        for unmet in findings.unmet.iter().filter(|unmet| unmet.miss == Miss::Missing) {
            // Trying each dependency only once guarantees that the loop ends.
            if !tried.insert((unmet.key, unmet.name.clone())) {
                continue;
            }
            let Some(mut stub) = make_stub(unmet.key) else { continue };
            let options = stub.options.get_or_insert_default();
            if let Some(name) = &unmet.name {
                options.push(ChosenOption { setting: Setting::Name(name.clone()), preset: false });
            }
            let serial = registry.next_serial();
            registry.descriptors.push(Descriptor { serial, site, is_stub: true, ..stub });
        }
        if registry.descriptors.len() == count_before {
            return (wiring, findings);
        }
    }
}

/// Drops each placeholder registration that `stub_missing` added, if a real registration now provides the same service.
/// That happens when a builder inherits the placeholder from another container, and then registers the service.
pub(super) fn drop_superseded(descriptors: &mut Vec<Descriptor>) {
    let mut provided = FxHashSet::default();
    for (descriptor, _, binding) in all_bindings(descriptors) {
        // A replacement does not count, because it may be meant to replace the stub.
        if !descriptors[descriptor].is_stub && !binding.is_replacing {
            // A named registration can be the default too, so it also supersedes an unnamed stub.
            provided.insert((binding.key, None));
            provided.insert((binding.key, binding.name.clone()));
        }
    }
    descriptors.retain(|descriptor| {
        !descriptor.is_stub
            || descriptor
                .bindings
                .iter()
                .any(|binding| !provided.contains(&(binding.key, binding.name.clone())))
    });
}
