//! Decides which singleton instances a child container can reuse from its parent container. The child cannot reuse a
//! singleton if it may have changed that singleton's registration or dependencies, for example by replacing a
//! dependency with a mock.

use rustc_hash::FxHashMap;

use super::Wiring;
use crate::key::Type;
use crate::lifetime::Lifetime;

/// A key for finding the same graph node in a parent container and in its child. The node's index cannot serve as that
/// key, because the index may differ between the two graphs.
#[derive(PartialEq, Eq, Hash)]
struct NodeIdentity<'a> {
    /// The serial number of the node's registration. A registration has the same number in a parent container and its
    /// child.
    serial: u64,
    /// The service type that a graph node decorates, and the indexes of the decorators that the node applies. `None` if
    /// the node runs a constructor and not decorators.
    decoration: Option<(Type, &'a [usize])>,
}

impl Wiring {
    /// Works out which singletons a child container can reuse from its parent. Returns an element for each node of the
    /// child's graph, which is the index of the same singleton in the parent's graph. The element is `None` if the node
    /// is not a singleton, or if the child may have changed the node or any of its dependencies.
    pub fn shared_with(&self, parent: &Self) -> Vec<Option<usize>> {
        let parent_nodes: FxHashMap<_, _> =
            (0..parent.nodes.len()).map(|node| (parent.identity(node), node)).collect();
        let unchanged_original = |node: usize| {
            let original = *parent_nodes.get(&self.identity(node))?;
            // A node with undeclared dependencies, such as a delegate, could use anything that changed.
            let is_unchanged = !self.has_undeclared_dependencies(node)
                && self.arguments(node).eq(parent.arguments(original));
            is_unchanged.then_some(original)
        };
        let mut shared: Vec<_> = (0..self.nodes.len()).map(unchanged_original).collect();

        // Propagate each change to all dependents. That includes dependents through a handle such as
        // `Lazy`, because the handle of a shared singleton would resolve from the parent.
        let dependents = self.dependents();
        let mut changed: Vec<_> =
            (0..shared.len()).filter(|&node| shared[node].is_none()).collect();
        while let Some(node) = changed.pop() {
            for edge in &dependents[node] {
                if shared[edge.to].is_some() {
                    shared[edge.to] = None;
                    changed.push(edge.to);
                }
            }
        }

        for (original, node) in shared.iter_mut().zip(&self.nodes) {
            if node.lifetime != Lifetime::Singleton {
                *original = None;
            }
        }
        shared
    }

    fn identity(&self, node: usize) -> NodeIdentity<'_> {
        let descriptor = self.descriptor(node);
        let decoration = self.nodes[node].decoration.as_ref();
        NodeIdentity {
            serial: descriptor.serial,
            // A decorator has the same index in a parent container and its child, because removing a decorator only
            // marks it as removed.
            decoration: decoration.map(|decoration| {
                (descriptor.bindings[decoration.binding].key.service, &decoration.layers[..])
            }),
        }
    }

    /// Iterates over the services that a node's parameters receive, in a form that can be compared between a parent
    /// container and its child. Each item is the position of a parameter and one service that the parameter receives.
    fn arguments(&self, node: usize) -> impl Iterator<Item = (usize, NodeIdentity<'_>)> {
        self.nodes[node].targets.iter().enumerate().flat_map(move |(position, bindings)| {
            bindings.iter().map(move |&binding| {
                (position, self.identity(self.catalog.indexed_bindings[binding].node))
            })
        })
    }
}
