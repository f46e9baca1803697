//! Decides which of a parent's singletons a child container can share.

use rustc_hash::FxHashMap;

use super::Wiring;
use crate::key::Type;
use crate::lifetime::Lifetime;

/// What makes a node the same in parent and child. A decorator keeps its index even when it is
/// removed.
type Identity<'a> = (u64, Option<(Type, &'a [usize])>);

impl Wiring {
    /// For each node, the parent's singleton that it is, if no change reaches it.
    pub fn shared_with(&self, parent: &Self) -> Vec<Option<usize>> {
        let originals: FxHashMap<_, _> =
            (0..parent.nodes.len()).map(|it| (parent.identity(it), it)).collect();
        let mut shared: Vec<_> = (0..self.nodes.len())
            .map(|node| {
                let original = *originals.get(&self.identity(node))?;
                let unseen = self.has_unseen_needs(node);
                (!unseen && self.inputs(node).eq(parent.inputs(original))).then_some(original)
            })
            .collect();

        // Changes travel through handles too: a shared singleton's would lead into the parent.
        let dependents = self.dependents();
        let mut changed: Vec<_> =
            (0..shared.len()).filter(|&node| shared[node].is_none()).collect();
        while let Some(node) = changed.pop() {
            changed.extend(
                dependents[node]
                    .iter()
                    .map(|edge| edge.to)
                    .filter(|&it| shared[it].take().is_some()),
            );
        }
        (shared.into_iter().zip(&self.nodes))
            .map(|(original, node)| original.filter(|_| node.lifetime == Lifetime::Singleton))
            .collect()
    }

    fn identity(&self, node: usize) -> Identity<'_> {
        let entry = self.entry(node);
        let decoration = self.nodes[node].decoration.as_ref();
        (entry.serial, decoration.map(|it| (entry.offers[it.offer].key.service, &it.layers[..])))
    }

    /// What each parameter gets, by position.
    fn inputs(&self, node: usize) -> impl Iterator<Item = (usize, Identity<'_>)> {
        self.nodes[node].targets.iter().enumerate().flat_map(move |(position, targets)| {
            targets.iter().map(move |&offer_id| {
                (position, self.identity(self.catalog.indexed_offers[offer_id].node))
            })
        })
    }
}
