//! Finds the service behind each parameter of a `cloning` constructor.

use rustc_hash::FxHashMap;

use super::type_names::in_arc;
use crate::key::Type;
use crate::registrations::{Descriptor, Setting};

/// Points each parameter that is an `Arc<T>` at the service `T`. A fork may register what was unknown, so
/// this starts afresh each time.
pub(super) fn find_services(descriptors: &mut [Descriptor]) {
    if descriptors.iter().all(|descriptor| {
        descriptor.dependencies.iter().all(|dependency| dependency.by_value.is_none())
    }) {
        return;
    }
    let mut by_id = FxHashMap::default();
    for descriptor in &*descriptors {
        for_each_named_type(descriptor, |it| _ = by_id.insert(it.optional_arc_id(), it));
    }
    for dependency in descriptors.iter_mut().flat_map(|descriptor| &mut descriptor.dependencies) {
        let Some(value) = dependency.by_value else { continue };
        let known = by_id.get(&(value.optional_id)()).copied();
        let unknown = || in_arc(value.own.name()).map(Type::OnlyNamed);
        dependency.key.service = known.or_else(unknown).unwrap_or(value.own);
    }
}

/// Visits the services that a registration builds or offers, or chooses by name.
fn for_each_named_type(descriptor: &Descriptor, mut visit: impl FnMut(Type)) {
    descriptor.bindings.iter().for_each(|binding| visit(binding.key.service));
    visit(descriptor.constructed.service);
    for choice in descriptor.options.as_deref().unwrap_or_default() {
        if let Setting::Implements(service, _) | Setting::Using(service, _) = choice.setting {
            visit(service);
        }
    }
}
