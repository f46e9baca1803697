//! Detects a service, background task or decorator that was probably registered twice by accident, and produces advice
//! for the user.

use std::any::TypeId;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Advice;
use crate::error::text::at;
use crate::lifetime::Lifetime;
use crate::registrations::{Descriptor, Kind};
use crate::wiring::Wiring;

/// The fix that is proposed when one line of the user's code registers the same thing twice.
const CALL_ONCE: &str =
    "call the function that has this line once, as services.include(function) does";

/// A key for detecting duplicate registrations, which describes how a registration builds its service. The key consists
/// of the constructor and, for each parameter, the name of the registration that the parameter asks for, if any. A
/// constructor that captures variables has no key, because the captured values may differ.
#[derive(PartialEq, Eq, Hash)]
struct Construction<'a> {
    /// The type of the constructor function.
    constructor: TypeId,
    /// The name that each parameter of the constructor asks for, as `.using` sets it.
    dependency_names: Vec<Option<&'a str>>,
}

impl<'a> Construction<'a> {
    /// Returns the key by which duplicates of this registration are detected, or `None` if the constructor captures
    /// variables. The key identifies a constructor by its type, which says nothing about captured values. For example,
    /// a loop that registers `move || Worker::new(id)` uses one closure type, but each `id` gives a different service.
    fn of(descriptor: &'a Descriptor) -> Option<Self> {
        let constructor = descriptor.stateless?();
        let names = descriptor.dependencies.iter().map(|dependency| dependency.name.as_deref());
        Some(Self { constructor, dependency_names: names.collect() })
    }
}

impl Wiring {
    /// Returns advice for each singleton or scoped type that is registered separately for each of its traits. The
    /// user probably expects one shared instance, but each registration builds its own.
    pub(super) fn split_instances(&self) -> Vec<Advice> {
        let mut first_sites = FxHashMap::default();
        let mut provided = FxHashSet::default();
        let mut advice = Vec::new();
        for descriptor in &self.registry.descriptors {
            let is_shared = matches!(descriptor.lifetime, Lifetime::Singleton | Lifetime::Scoped);
            if !is_shared || !matches!(descriptor.kind, Kind::Function | Kind::Async) {
                continue;
            }
            let group = (descriptor.constructed, &descriptor.name, descriptor.lifetime);
            // Providing the same trait twice shows that two instances are intended, as members of a collection.
            let mut repeats_a_type = false;
            for binding in &descriptor.bindings {
                repeats_a_type |= !provided.insert((group, binding.key));
            }
            let Some(&first_site) = first_sites.get(&group) else {
                first_sites.insert(group, descriptor.site);
                continue;
            };
            if !repeats_a_type {
                let predicate = format!("is a second instance, beside that of {}", at(first_site));
                let fix = "to share one, register it once and chain an .implements for each trait";
                advice.push(self.advise(descriptor, &predicate, fix.into()));
            }
        }
        advice
    }

    /// Returns advice for each source line that runs more than once and registers an identical service each time. That
    /// happens, for example, when a setup function is called twice. Services that run a background task are skipped,
    /// because [`Self::repeated_tasks`] checks those.
    pub(super) fn repeated_registrations(&self) -> Vec<Advice> {
        let mut counts = FxHashMap::default();
        let mut advice = Vec::new();
        for descriptor in &self.registry.descriptors {
            if descriptor.hooks.tasks > 0 {
                continue;
            }
            let Some(construction) = Construction::of(descriptor) else { continue };
            let bindings: Vec<_> =
                descriptor.bindings.iter().map(|binding| (binding.key, &binding.name)).collect();
            let count = counts.entry((descriptor.site, construction, bindings)).or_insert(0);
            *count += 1;
            if *count == 2 {
                let predicate =
                    "is registered again by the same line, so a collection has it twice";
                advice.push(self.advise(descriptor, predicate, CALL_ONCE.into()));
            }
        }
        advice
    }

    /// Returns advice for each source line that registers several services with background tasks, such as a loop that
    /// registers a pool of workers. Such a pool shuts down badly: tasks are stopped one at a time, so the other workers
    /// keep taking new work while the first is stopping.
    pub(super) fn repeated_tasks(&self) -> Vec<Advice> {
        let mut counts = FxHashMap::default();
        let mut advice = Vec::new();
        for descriptor in &self.registry.descriptors {
            if descriptor.hooks.tasks == 0 {
                continue;
            }
            let count = counts.entry(descriptor.site).or_insert(0);
            *count += 1;
            if *count == 2 {
                let predicate = "is one of several tasks that this line registers, and each works on until the one before it has stopped";
                let fix = format!(
                    "run a pool of workers as one task, and give each a clone of its Stop; if there should be only one, {CALL_ONCE}"
                );
                advice.push(self.advise(descriptor, predicate, fix));
            }
        }
        advice
    }

    /// Returns advice for each manual registration that duplicates a registration from `register_auto`. Two
    /// registrations are duplicates if they have the same constructor and name, and provide the same service type.
    pub(super) fn registered_by_hand_and_auto(&self) -> Vec<Advice> {
        let descriptors = &self.registry.descriptors;
        let mut automatic = FxHashMap::default();
        for descriptor in descriptors.iter().filter(|descriptor| descriptor.is_auto) {
            if let Some(construction) = Construction::of(descriptor) {
                automatic.insert((construction, &descriptor.name), descriptor);
            }
        }

        let mut advice = Vec::new();
        for manual in descriptors.iter().filter(|descriptor| !descriptor.is_auto) {
            let Some(construction) = Construction::of(manual) else { continue };
            let Some(auto) = automatic.get(&(construction, &manual.name)) else { continue };
            let provides_same_type = manual
                .bindings
                .iter()
                .any(|binding| auto.bindings.iter().any(|other| other.key == binding.key));
            if provides_same_type {
                let predicate = format!("is also registered by register_auto ({})", at(auto.site));
                let fix = format!(
                    "delete this register_type; or, to change the type's options, call remove::<{}>() between the two",
                    self.type_name(manual.constructed.service)
                );
                advice.push(self.advise(manual, &predicate, fix));
            }
        }
        advice
    }

    /// Returns advice for each source line that adds an identical decorator to the same service more than once.
    pub(super) fn repeated_decorators(&self) -> Vec<Advice> {
        let mut applied = FxHashSet::default();
        let mut reported = FxHashSet::default();
        let mut advice = Vec::new();
        for (index, node) in self.nodes.iter().enumerate() {
            let Some(decoration) = &node.decoration else { continue };
            for &layer in &decoration.layers {
                let decorator = &self.registry.decorators[layer];
                // Closures that capture variables may differ, although they come from the same line.
                let Some(function_type) = decorator.stateless else { continue };
                let source = (decorator.site, function_type());
                let is_repeat = !applied.insert((index, source));
                if is_repeat && reported.insert(source) {
                    let message = format!(
                        "the decorator of {} ({}) is added again by the same line, so it wraps the service twice",
                        self.type_name(decorator.service),
                        at(decorator.site)
                    );
                    advice.push(Advice {
                        message,
                        fix: CALL_ONCE.into(),
                        location: decorator.site,
                    });
                }
            }
        }
        advice
    }
}
