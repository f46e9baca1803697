//! Advice on dependents that get separate instances and should share one, and on the reverse.

use rustc_hash::FxHashMap;

use super::Advice;
use crate::lifetime::Lifetime;
use crate::registrations::{DependencySpec, Descriptor, Form, Kind};
use crate::wiring::{Wiring, WiringNode};

impl Wiring {
    /// A transaction or a connection that has no lifetime, and that several services take.
    pub(super) fn transients_that_should_be_shared(&self) -> Vec<Advice> {
        let is_transient = |node: usize| self.nodes[node].lifetime == Lifetime::Transient;
        // How often each is built for its dependents, and whether one of those is long-lived.
        let mut takers = vec![(0_u8, false); self.nodes.len()];
        for &node in self.order.iter().rev() {
            let (times, is_long_lived) = match is_transient(node) {
                true => (takers[node].0.max(1), takers[node].1),
                false => (1, self.nodes[node].lifetime.outlives_scopes()),
            };
            let edges = self.nodes[node].edges.iter();
            for edge in edges.filter(|it| !it.form.is_deferred() || it.form == Form::Lazy) {
                let taken = &mut takers[edge.to];
                *taken = (taken.0.saturating_add(times), taken.1 || is_long_lived);
            }
        }
        let needs_scope = self.reaches_scoped();

        let advise = |(node, &(times, has_long_lived_taker)): (usize, &(u8, bool))| {
            let descriptor = self.registry.descriptors.get(node)?;
            // A fake that has become transient gets advice of its own.
            let is_fake = descriptor.bindings.iter().any(|it| it.replaced_lifetime.is_some());
            let is_chosen =
                descriptor.has_chosen_lifetime || descriptor.constructed.takes_argument();
            if times < 2 || !is_transient(node) || is_chosen || is_fake {
                return None;
            }
            let (consequence, is_of_scope) = match descriptor.kind {
                _ if descriptor.hooks.reads_outcome => {
                    ("each gets its own, with a hook of its own to commit it", true)
                }
                Kind::Async => (
                    "its async constructor runs for each",
                    needs_scope[node] || descriptor.hooks.after_success > 0,
                ),
                _ => return None,
            };
            let shared = if is_of_scope && !has_long_lived_taker {
                Lifetime::Scoped
            } else {
                Lifetime::Singleton
            };
            let predicate =
                format!("has no lifetime and several services take it, so {consequence}");
            let fix = format!("add .{shared}(), or .transient() if that is meant");
            Some(self.advise(descriptor, &predicate, fix))
        };
        takers.iter().enumerate().filter_map(advise).collect()
    }

    /// For each node, whether a singleton could not take it.
    fn reaches_scoped(&self) -> Vec<bool> {
        let (dependents, mut reaches) = (self.dependents(), vec![false; self.nodes.len()]);
        let is_short = |&node: &usize| {
            matches!(self.nodes[node].lifetime, Lifetime::Scoped | Lifetime::PerThread)
        };
        let mut open: Vec<_> = (0..self.nodes.len()).filter(is_short).collect();
        while let Some(node) = open.pop() {
            if !std::mem::replace(&mut reaches[node], true) {
                let keepers = dependents[node].iter().filter(|it| it.form != Form::ScopeFactory);
                open.extend(keepers.map(|it| it.to));
            }
        }
        reaches
    }

    /// Returns advice for each constructor with two parameters that get the same registration by accident, as a host
    /// and a user name do if both are `String`s.
    pub(super) fn parameters_that_get_the_same(&self) -> impl Iterator<Item = Advice> {
        let descriptors = self.registry.descriptors.iter().zip(&self.nodes);
        descriptors.filter_map(|(descriptor, node)| self.repeated_parameter(descriptor, node))
    }

    /// Returns the advice for the first two parameters of a constructor that get the same registration by accident.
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

    /// Whether `.as_default()` or `select` made a binding the default. Otherwise a named binding is the default only
    /// because its type has no other registration.
    fn is_chosen_default(&self, binding_id: usize) -> bool {
        let binding = self.binding(binding_id);
        let candidates = self.catalog.candidates(&binding.key);
        binding.is_default || candidates.is_some_and(|candidates| candidates.selected.is_some())
    }

    /// Whether two parameters like `dependency` would get one instance from a binding, or clones of its value.
    fn yields_equal_values(&self, dependency: &DependencySpec, binding_id: usize) -> bool {
        let lifetime = self.nodes[self.catalog.indexed_bindings[binding_id].node].lifetime;
        let is_cloned = dependency.by_value.is_some() && !dependency.is_arc_by_value();
        !dependency.form.is_deferred() && (is_cloned || lifetime.is_cached())
    }
}
