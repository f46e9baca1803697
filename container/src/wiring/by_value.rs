//! Finds the service that each parameter of a `cloning` constructor asks for. Such a constructor may take a service by
//! value, and then receives a clone of the service.
//!
//! A parameter can therefore be either a value `T` or an `Arc<T>`, and generic code cannot tell the two apart. This
//! module tells them apart by comparing the parameter's type with the `Arc` of every known service.

use std::any::TypeId;

use rustc_hash::FxHashMap;

use super::type_names::in_arc;
use crate::key::Type;
use crate::registrations::{Descriptor, Setting};

/// Sets the service type that each parameter asks for, in the constructors that take services by value (`cloning`
/// constructors). A parameter `Arc<T>` asks for the service `T`. Any other parameter asks for its own type.
///
/// Registrations that were inherited from another container are processed again, because the new builder may register a
/// `T` that was unknown before.
pub(super) fn find_services(descriptors: &mut [Descriptor]) {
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

/// Returns every service type `T` that a registration builds, provides or names in a `.using` option.
///
/// The key of the map is the `TypeId` of `Option<Arc<T>>`. To learn whether a parameter's type `P` is the `Arc` of a
/// service, the caller looks up the id of `Option<P>`.
fn known_services(descriptors: &[Descriptor]) -> FxHashMap<TypeId, Type> {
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
