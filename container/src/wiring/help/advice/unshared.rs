//! Detects two mistakes in the sharing of instances, and produces advice on them. In the first, several services should
//! share one instance of a dependency, but each gets its own. In the second, two parameters of a constructor should get
//! different values, but receive the same registration.

use rustc_hash::FxHashMap;

use super::Advice;
use crate::lifetime::Lifetime;
use crate::registrations::{DependencySpec, Descriptor, Form, Kind};
use crate::wiring::{Wiring, WiringNode};

/// A summary of how much other services use one service. The summary is used to find transient services that should be
/// shared, and to choose the lifetime to propose.
#[derive(Clone, Copy, Default)]
struct Demand {
    /// The number of times that this service is injected into other services, saturating at 255. A transient dependent
    /// counts once for each time that it is itself built. So if this service is transient, the count is the total
    /// number of its instances that direct and indirect dependents need.
    count: u8,
    /// Whether a singleton, per-thread or pooled service asks for the service, directly or through transients.
    has_long_lived_dependent: bool,
}

impl Wiring {
    /// Returns advice for each service that is probably meant to be shared, but is transient because the user chose no
    /// lifetime. Each of the service's dependents then gets its own instance.
    ///
    /// Two kinds of service are checked. One has an async constructor, like a connection. The other commits or rolls
    /// back in its dispose hook, like a transaction.
    pub(super) fn transients_that_should_be_shared(&self) -> Vec<Advice> {
        let demands = self.demands();
        let has_short_lived_dependency = self.depends_on_scoped_or_per_thread();
        let mut advice = Vec::new();
        for (node, descriptor) in self.registry.descriptors.iter().enumerate() {
            let is_transient_by_default = self.nodes[node].lifetime == Lifetime::Transient
                && !descriptor.has_chosen_lifetime
                && !descriptor.constructed.takes_argument();
            // A replacement that has become transient gets advice of its own.
            let is_replacement =
                descriptor.bindings.iter().any(|binding| binding.replaced_lifetime.is_some());
            if demands[node].count < 2 || !is_transient_by_default || is_replacement {
                continue;
            }
            let consequence = if descriptor.hooks.reads_outcome {
                "each gets its own, with a hook of its own to commit it"
            } else if descriptor.kind == Kind::Async {
                "its async constructor runs for each"
            } else {
                continue;
            };
            let belongs_in_scope = descriptor.hooks.reads_outcome
                || descriptor.hooks.after_success > 0
                || has_short_lived_dependency[node];
            let lifetime = if belongs_in_scope && !demands[node].has_long_lived_dependent {
                Lifetime::Scoped
            } else {
                Lifetime::Singleton
            };
            let predicate =
                format!("has no lifetime and several services take it, so {consequence}");
            let fix = format!("add .{lifetime}(), or .transient() if that is meant");
            advice.push(self.advise(descriptor, &predicate, fix));
        }
        advice
    }

    /// Returns, for each service in the dependency graph, how often other services ask for it. Direct parameters and
    /// `Lazy` parameters count, but other handles such as `Factory` do not.
    fn demands(&self) -> Vec<Demand> {
        // The counts assume that the application resolves each top-level service once.
        let mut demands = vec![Demand::default(); self.nodes.len()];
        // The reversed construction order visits each node before its direct dependencies.
        for &node in self.order.iter().rev() {
            let lifetime = self.nodes[node].lifetime;
            // A transient is built for each of its dependents, and asks for its own dependencies each time.
            let passed_on = if lifetime == Lifetime::Transient {
                Demand { count: demands[node].count.max(1), ..demands[node] }
            } else {
                Demand { count: 1, has_long_lived_dependent: lifetime.outlives_scopes() }
            };
            for edge in &self.nodes[node].edges {
                if !edge.form.is_deferred() || edge.form == Form::Lazy {
                    let demand = &mut demands[edge.to];
                    demand.count = demand.count.saturating_add(passed_on.count);
                    demand.has_long_lived_dependent |= passed_on.has_long_lived_dependent;
                }
            }
        }
        demands
    }

    /// Returns a flag for each node of the dependency graph. The flag is set for scoped and per-thread services, and
    /// for all their direct and indirect dependents. A dependency through a `ScopeFactory` does not count, because that
    /// factory opens scopes of its own.
    fn depends_on_scoped_or_per_thread(&self) -> Vec<bool> {
        let dependents = self.dependents();
        let is_short_lived = |&node: &usize| {
            matches!(self.nodes[node].lifetime, Lifetime::Scoped | Lifetime::PerThread)
        };
        let mut is_affected = vec![false; self.nodes.len()];
        let mut to_visit: Vec<_> = (0..self.nodes.len()).filter(is_short_lived).collect();
        while let Some(node) = to_visit.pop() {
            if is_affected[node] {
                continue;
            }
            is_affected[node] = true;
            for edge in &dependents[node] {
                if edge.form != Form::ScopeFactory {
                    to_visit.push(edge.to);
                }
            }
        }
        is_affected
    }

    /// Returns advice for each constructor in which two parameters accidentally receive the same registration. For
    /// example, a host and a user name that are both `String`s receive the same string.
    pub(super) fn repeated_parameters(&self) -> impl Iterator<Item = Advice> {
        let descriptors = self.registry.descriptors.iter().zip(&self.nodes);
        descriptors.filter_map(|(descriptor, node)| self.repeated_parameter(descriptor, node))
    }

    /// Returns advice if two parameters of this constructor accidentally receive the same registration. Only the first
    /// such pair is reported.
    fn repeated_parameter(&self, descriptor: &Descriptor, node: &WiringNode) -> Option<Advice> {
        // The parameters that get exactly one binding, each with its position and that binding.
        let mut singles = Vec::new();
        for (position, (dependency, targets)) in
            descriptor.dependencies.iter().zip(&node.targets).enumerate()
        {
            if let Some(&target) = targets.first().filter(|_| dependency.is_single()) {
                singles.push((position, dependency, target));
            }
        }
        let mut chosen_by_name = FxHashMap::default();
        for &(position, dependency, target) in &singles {
            if dependency.name.is_some() {
                chosen_by_name.entry(target).or_insert(position);
            }
        }

        let mut first_positions = FxHashMap::default();
        for (position, dependency, target) in singles {
            // A name shows that the user chose this registration for the parameter.
            if dependency.name.is_some() {
                continue;
            }
            let advise = |other: usize, fix: String| {
                let predicate = format!(
                    "gets the same {} for its parameters {} and {}",
                    self.type_name(dependency.key.service),
                    other.min(position),
                    other.max(position)
                );
                Some(self.advise(descriptor, &predicate, fix))
            };
            if let Some(&named) = chosen_by_name.get(&target) {
                if !self.is_chosen_default(target) {
                    let service = self.type_name(dependency.key.service);
                    return advise(
                        named,
                        format!(
                            "register another {service} with .named(name), and choose it with .using_at({position}, name)"
                        ),
                    );
                }
            }
            if self.yields_equal_values(dependency, target) {
                let first = *first_positions.entry(target).or_insert(position);
                if first != position {
                    let service = self.type_name(dependency.key.service);
                    return advise(
                        first,
                        format!(
                            "register each {service} with .named(name), and choose them with .using_at({first}, name) and .using_at({position}, name)"
                        ),
                    );
                }
            }
        }
        None
    }

    /// Returns whether the user chose this default registration explicitly, with `.as_default()` or `select`. A named
    /// registration can also be the default without any choice, if its type has no other registration.
    fn is_chosen_default(&self, binding_id: usize) -> bool {
        let binding = self.binding(binding_id);
        let candidates = self.catalog.candidates(&binding.key);
        binding.is_default || candidates.is_some_and(|candidates| candidates.selected.is_some())
    }

    /// Returns whether injecting the service `binding_id` repeatedly through the parameter `dependency` gives the same
    /// value each time. That is the case if the container caches the service. It is also assumed if the parameter takes
    /// the service by value, as a `String` parameter does, because the parameter then receives a clone. Returns `false`
    /// for a parameter that resolves the service later, such as `Lazy`.
    fn yields_equal_values(&self, dependency: &DependencySpec, binding_id: usize) -> bool {
        let lifetime = self.nodes[self.catalog.indexed_bindings[binding_id].node].lifetime;
        let is_cloned = dependency.by_value.is_some() && !dependency.is_arc_by_value();
        !dependency.form.is_deferred() && (is_cloned || lifetime.is_cached())
    }
}
