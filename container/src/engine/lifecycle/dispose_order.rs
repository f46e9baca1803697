//! Starts the dispose hooks of a closing container or scope, and sorts them so that each service is disposed before its
//! dependencies.
//!
//! A pending hook is recorded with only the id of its service. This module uses that id to find the hook's function and
//! the service's dependencies in the container's dependency graph.

use rustc_hash::FxHashSet;

use crate::engine::owners::scope_state::Role;
use crate::engine::owners::tree::Owner;
use crate::engine::plan::hooks::Hooks;
use crate::engine::plan::linking::Plan;
use crate::engine::plan::recipe::{Recipe, downcast_code};
use crate::lifetime::{Lifetime, Outcome};
use crate::registrations::Kind;
use crate::stack::ServiceId;
use crate::storage::{Contents, Disposal, DisposeHooks, HookRun, Instance};
use crate::wiring::{DependencyEdge, dependents_first};

impl DisposeHooks for Owner<'_> {
    fn may_have_descendants(&self) -> bool {
        self.scope.is_none_or(|scope| scope.children.get().is_some())
    }

    fn may_commit(&self) -> bool {
        match self.scope {
            Some(scope) if scope.role != Role::Cleanup => {
                self.root.is_open() && !scope.is_in_cancelled_scope()
            }
            // Only the work of a scope can come too late. A cleanup scope has no work of its own.
            _ => true,
        }
    }

    fn start(&self, disposal: &Disposal, instance: Instance, outcome: Outcome) -> HookRun {
        let plan = &self.root.plan;
        let node = plan.node(disposal.service);
        let producer = plan.producer(node);
        // In a fork, the producer of an inherited ready instance has no hooks. The fork must still run the
        // registration's hooks if it is the last container that uses the instance.
        let hooks = producer.hooks.as_deref().unwrap_or_else(|| plan.declared_hooks(node));
        hooks.start_dispose(disposal, instance, outcome, producer.kind == Kind::Instance)
    }

    fn order(&self, oldest_first: &[Disposal], store: Contents<'_>) -> Option<Vec<usize>> {
        let plan = &self.root.plan;
        let nodes: Vec<_> = oldest_first.iter().map(|hook| plan.node(hook.service)).collect();
        // A service that was never built refers to nothing. Following its dependencies could create a false cycle.
        let mut may_exist = |node: usize| {
            let producer = plan.producer(node);
            let cached_here =
                if store.is_container { Lifetime::Singleton } else { Lifetime::Scoped };
            if producer.lifetime == cached_here {
                (store.has_slot)(producer.id)
            } else {
                // A service that outlives scopes cannot refer to a scope's instances, so a scope ignores it.
                store.is_container || !producer.lifetime.outlives_scopes()
            }
        };
        Some(dependents_first(&nodes, &mut |node| {
            plan.dependencies(node).into_iter().filter(|&(to, _)| may_exist(to)).collect()
        }))
    }
}

impl Plan {
    /// Returns the hooks that were registered for the service at index `node` of the dependency graph.
    ///
    /// The hooks are returned even if this container will not run them. For example, the hooks of an instance that a
    /// fork has inherited are normally run by the original container.
    pub fn declared_hooks(&self, node: usize) -> &Hooks {
        &downcast_code::<Recipe>(&self.wiring.descriptor(node).recipe).hooks
    }

    /// Returns the direct dependencies of the service at index `node` of the dependency graph.
    ///
    /// These are the parameters of its constructor. If the service is built by a delegate (a closure that resolves its
    /// dependencies at run time), the result includes the services that the closure has resolved so far.
    pub fn dependencies(&self, node: usize) -> Vec<DependencyEdge> {
        let edges = &self.wiring.nodes[node].edges;
        let declared = edges.iter().map(|edge| (edge.to, edge.form.is_deferred()));
        declared.chain(self.producer(node).observed.lock().iter().copied()).collect()
    }

    /// Returns the graph indices of all the services that the given services depend on, directly or indirectly. This
    /// includes the dependencies that `Builder::delegate` closures have resolved at run time so far.
    pub fn all_dependencies(&self, nodes: impl IntoIterator<Item = usize>) -> FxHashSet<usize> {
        let mut to_visit = Vec::from_iter(nodes);
        let mut found = FxHashSet::default();
        while let Some(node) = to_visit.pop() {
            for (dependency, _) in self.dependencies(node) {
                if found.insert(dependency) {
                    to_visit.push(dependency);
                }
            }
        }
        found
    }

    /// Records that the service at graph index `delegate` has resolved `dependency` at run time.
    ///
    /// That service is built by a `Builder::delegate` closure, which declares no dependencies in advance. The container
    /// needs this record to dispose services, and to stop background tasks, in dependency order.
    pub fn observe(&self, delegate: usize, dependency: DependencyEdge) {
        self.producer(delegate).observed.lock().insert(dependency);
    }

    /// Returns the index of `service` in this container's dependency graph. Panics if the service belongs to another
    /// container.
    fn node(&self, service: ServiceId) -> usize {
        self.ids.node(service).expect("an instance is disposed by the container that built it")
    }
}
