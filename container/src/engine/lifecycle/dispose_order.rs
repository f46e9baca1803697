//! An owner as its store sees it: the code of the dispose hooks, and the order to run them in.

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
        self.scope.is_none_or(|scope| scope.inner.get().is_some())
    }

    fn may_commit(&self) -> bool {
        let scope = self.scope.filter(|it| it.role != Role::Cleanup);
        scope.is_none_or(|scope| self.root.is_open() && !scope.is_in_cancelled_scope())
    }

    fn start(&self, disposal: &Disposal, instance: Instance, outcome: Outcome) -> HookRun {
        let node = self.root.plan.node(disposal.service);
        let producer = self.root.plan.producer(node);
        // A fork's producer of a ready instance has none, and the fork may have to run them even so.
        let hooks =
            producer.hooks.as_deref().unwrap_or_else(|| self.root.plan.declared_hooks(node));
        hooks.start_dispose(disposal, instance, outcome, producer.kind == Kind::Instance)
    }

    fn order(&self, oldest_first: &[Disposal], store: Contents<'_>) -> Option<Vec<usize>> {
        let nodes: Vec<_> = oldest_first.iter().map(|it| self.root.plan.node(it.service)).collect();
        // What was never built holds nothing, and must not close a loop.
        let mut may_exist =
            |node: usize| match (self.root.plan.producer(node).lifetime, store.is_container) {
                (Lifetime::Singleton, true) | (Lifetime::Scoped, false) => {
                    (store.has_slot)(self.root.plan.producer(node).id)
                }
                (lifetime, is_container) => is_container || !lifetime.outlives_scopes(),
            };
        Some(dependents_first(&nodes, &mut |node| {
            self.root.plan.dependencies(node).into_iter().filter(|&(to, _)| may_exist(to)).collect()
        }))
    }
}

impl Plan {
    /// The hooks of a node's registration, whoever is to run them.
    pub fn declared_hooks(&self, node: usize) -> &Hooks {
        &downcast_code::<Recipe>(&self.wiring.descriptor(node).recipe).hooks
    }

    /// What a node declares that it takes, or what its delegate has been seen to ask for.
    pub fn dependencies(&self, node: usize) -> Vec<DependencyEdge> {
        let registry =
            self.wiring.nodes[node].edges.iter().map(|it| (it.to, it.form.is_deferred()));
        registry.chain(self.producer(node).observed.lock().iter().copied()).collect()
    }

    /// The [`dependencies`](Self::dependencies) of these nodes, at any depth.
    pub fn all_dependencies(&self, nodes: impl IntoIterator<Item = usize>) -> FxHashSet<usize> {
        let (mut open, mut reached) = (Vec::from_iter(nodes), FxHashSet::default());
        while let Some(node) = open.pop() {
            let dependencies = self.dependencies(node).into_iter().map(|(to, _)| to);
            open.extend(dependencies.filter(|&to| reached.insert(to)));
        }
        reached
    }

    /// Records that a delegate has asked for a node.
    pub fn observe(&self, delegate: usize, dependency: DependencyEdge) {
        self.producer(delegate).observed.lock().insert(dependency);
    }

    fn node(&self, service: ServiceId) -> usize {
        self.ids.node(service).expect("an instance is disposed by the container that built it")
    }
}
