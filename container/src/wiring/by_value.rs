//! Finds the service that each parameter of a `cloning` constructor asks for.
//!
//! A constructor that is wrapped in `cloning` can take a service either as an `Arc<T>`, or as a `T` that is cloned for
//! it. Generic code cannot tell those two kinds of parameter apart. So this module compares the parameter's type with
//! the `Arc` of every known service at run time.

use std::any::TypeId;

use rustc_hash::FxHashMap;

use super::type_names::in_arc;
use crate::key::Type;
use crate::registrations::{Descriptor, Setting};

/// Works out which service each parameter of a `cloning` constructor asks for, and stores the result in `descriptors`.
/// Such a constructor can take a service `T` either as an `Arc<T>`, or by value as a clone.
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

/// Returns a map for recognizing the parameters whose type is the `Arc` of a known service. The map leads from the
/// `TypeId` of `Option<Arc<T>>` to the service type `T`. So to test a parameter of type `P`, look up the id of
/// `Option<P>`.
///
/// A service is known if a registration builds it, provides it, or names it in a `.using` option.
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
