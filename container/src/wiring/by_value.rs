//! Finds the service that each parameter asks for, in a constructor that is wrapped in the `cloning(..)` adapter.
//!
//! That adapter lets a constructor take a service `T` either as an `Arc<T>`, or by value as a clone. Generic code
//! cannot tell those two kinds of parameter apart. This module therefore decides at run time: it checks whether the
//! parameter's type is `Arc<T>` for any known service `T`.

use std::any::TypeId;

use rustc_hash::FxHashMap;

use super::type_names::in_arc;
use crate::key::Type;
use crate::registrations::{Descriptor, Setting};

/// Works out which service each parameter asks for, in every constructor that is wrapped in the `cloning(..)` adapter.
/// The adapter lets a parameter be either an `Arc<T>` or a cloned `T`, and both ask for the service `T`. The results
/// are stored in `descriptors`.
pub(super) fn find_services(descriptors: &mut [Descriptor]) {
    // Registrations that were inherited from another container are processed again, because the new builder may
    // register a `T` that was unknown before.
    let is_cloning = |descriptor: &Descriptor| {
        descriptor.dependencies.iter().any(|dependency| dependency.by_value.is_some())
    };
    if !descriptors.iter().any(is_cloning) {
        return;
    }
    let services = known_services(descriptors);
    for descriptor in descriptors {
        for dependency in &mut descriptor.dependencies {
            let Some(parameter) = dependency.by_value else { continue };
            dependency.key.service =
                if let Some(&service) = services.get(&(parameter.optional_id)()) {
                    service
                } else if let Some(name) = in_arc(parameter.own.name()) {
                    // The parameter is the `Arc` of an unknown service. The error for that service needs only its name.
                    Type::OnlyNamed(name)
                } else {
                    parameter.own
                };
        }
    }
}

/// Returns a map for recognizing a parameter of type `Arc<T>` and finding its service type `T`. The map has an entry
/// for each type that a registration builds, provides, or names in a `.using` option.
fn known_services(descriptors: &[Descriptor]) -> FxHashMap<TypeId, Type> {
    // The key for `T` is the `TypeId` of `Option<Arc<T>>`. The key includes `Option` because each parameter of type `P`
    // is recorded with the `TypeId` of `Option<P>`.
    let mut services = FxHashMap::default();
    let mut add = |service: Type| {
        services.insert(service.optional_arc_id(), service);
    };
    for descriptor in descriptors {
        // An inherited registration already has its bindings. A new registration has only its options.
        for binding in &descriptor.bindings {
            add(binding.key.service);
        }
        add(descriptor.constructed.service);
        for option in descriptor.options.as_deref().unwrap_or_default() {
            if let Setting::Implements(service, _) | Setting::Using(service, _) = option.setting {
                add(service);
            }
        }
    }
    services
}
