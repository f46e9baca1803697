//! Finds the registrations that the application appears never to use, and produces advice (a report that never fails
//! the build) for each of them.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Advice;
use crate::key::Type;
use crate::registrations::{Binding, Descriptor, Kind};
use crate::wiring::Wiring;

impl Wiring {
    /// Returns advice for each registration that the application never uses. The used services are those that are
    /// declared with `require`, are eager or have a background task, and all their dependencies.
    ///
    /// `reported` lists the registrations to skip, because other advice already covers them. `suggestions` maps the
    /// index of a registration to a possible fix to include in its advice.
    pub(super) fn unreachable(
        &self,
        reported: &[usize],
        suggestions: &FxHashMap<usize, String>,
    ) -> Vec<Advice> {
        let descriptors = &self.registry.descriptors;
        // If nothing is declared with `require`, application code may resolve any service. A delegate may also resolve
        // any service. In both cases, a service that seems unused may be in use.
        let all_uses_are_known = !self.registry.requirements.is_empty()
            && descriptors.iter().all(|descriptor| descriptor.kind != Kind::Delegate);
        // If `select` chooses among the registrations of a type, another configuration would choose the others.
        let selected_types: FxHashSet<_> =
            self.registry.selections.iter().map(|selection| selection.service).collect();
        let is_selectable = |&node: &usize| {
            self.descriptor(node)
                .bindings
                .iter()
                .any(|binding| selected_types.contains(&binding.key.service))
        };
        let mut roots = self.entry_points();
        roots.extend((0..self.nodes.len()).filter(is_selectable));
        // Skip the reported registrations and their dependencies, because proposing `require` for them would hide the
        // real mistake.
        roots.extend_from_slice(reported);
        let is_reached = self.reached_from(roots);
        let is_left_out = self.left_out_at_start();

        let mut advice = Vec::new();
        for (node, descriptor) in descriptors.iter().enumerate() {
            if is_reached[node] || descriptor.kind == Kind::Input || descriptor.is_stub {
                continue;
            }
            let mut predicate =
                String::from("is needed by nothing that is required, eager or has a task");
            let mut fix = if is_left_out[node] {
                predicate += ", so start_required() leaves it out";
                let mut calls = Vec::from_iter(self.require_named_call(descriptor));
                calls.push(self.how_to_start(node));
                calls.dedup();
                format!("remove it, or have the start build it with {}", calls.join(" or "))
            } else if all_uses_are_known {
                format!("remove it, or {}", self.how_to_reach(descriptor))
            } else {
                continue;
            };
            if let Some(suggestion) = suggestions.get(&node) {
                fix = format!("{suggestion}; otherwise {fix}");
            }
            advice.push(self.advise(descriptor, &predicate, fix));
        }
        advice
    }

    /// Returns the text of a `.require_named::<T>(name)` call for a hint. The call would declare that the application
    /// uses this registration. Returns `None` if the registration has no name, or takes a run-time argument.
    fn require_named_call(&self, descriptor: &Descriptor) -> Option<String> {
        let binding = descriptor
            .bindings
            .iter()
            .find(|binding| binding.name.is_some() && !binding.key.takes_argument())?;
        let service = self.type_name(binding.key.service);
        Some(format!(".require_named::<{service}>({:?})", binding.name.as_ref()?))
    }

    /// Returns a type `T` such that `require::<T>()` refers to this registration, or `None` if there is no such type.
    /// That call looks up `T` without a name and without a run-time argument. So the result is `None` if the
    /// constructor takes such an argument, or if no lookup without a name chooses this registration.
    pub(in crate::wiring) fn requirable_as(&self, descriptor: &Descriptor) -> Option<Type> {
        let is_default = |binding: &&Binding| {
            let Ok(default) = self.catalog.find(&binding.key, None) else { return false };
            !binding.key.takes_argument()
                && self.descriptor_of_binding(default).serial == descriptor.serial
        };
        descriptor.bindings.iter().find(is_default).map(|binding| binding.key.service)
    }

    /// Returns the hint for a registration that seems unused. The hint says how to declare that the application does
    /// use the registration, for example with `require`.
    fn how_to_reach(&self, descriptor: &Descriptor) -> String {
        let require = self
            .requirable_as(descriptor)
            .map(|service| format!(".require::<{}>()", self.type_name(service)));
        match (self.require_named_call(descriptor), require) {
            (Some(by_name), Some(by_type)) => {
                format!(
                    "if code resolves it, say so with {by_name}, or with {by_type} if the code gives no name"
                )
            }
            (Some(by_name), None) => {
                format!(
                    "if code resolves it by name, say so with {by_name}; {}",
                    self.how_to_inject(descriptor)
                )
            }
            (None, Some(by_type)) => format!("if code resolves it, say so with {by_type}"),
            (None, None) => self.how_to_inject(descriptor),
        }
    }

    /// Returns a hint that says how to make a seemingly unused registration count as used, by injecting it into another
    /// service. The hint includes the parameter type to write.
    ///
    /// The usual fix is simpler: the application calls `require::<T>()` to declare that it resolves `T` itself. This
    /// hint is for registrations which that call cannot identify. For example, the call cannot specify a constructor's
    /// run-time argument.
    fn how_to_inject(&self, descriptor: &Descriptor) -> String {
        let Binding { key, name, .. } = &descriptor.bindings[0];
        let service = self.type_name(key.service);
        let argument = self.type_name(key.argument);
        let is_alone =
            self.catalog.candidates(key).is_some_and(|candidates| candidates.all.len() == 1);
        let parameter = match (key.takes_argument(), name) {
            (true, _) if is_alone => format!("Factory<{service}, {argument}>"),
            (true, Some(_)) => format!("Named<{service}, {argument}>"),
            (true, None) => format!("Vec<Factory<{service}, {argument}>>"),
            (false, Some(_)) => format!("Named<{service}>"),
            (false, None) => format!("Vec<Arc<{service}>>"),
        };
        format!("if code fetches it, move that code into a required service that takes {parameter}")
    }
}
