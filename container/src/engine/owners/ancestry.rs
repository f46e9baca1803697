//! Records which containers a container was derived from, by `fork` or `child`.
//!
//! The locator needs this during `build()`: it returns the new container only if that container was
//! derived from the one that the locator would otherwise return.

use std::sync::{Arc, Weak};

use crate::engine::owners::root::Root;

/// The length that an [`Ancestry`] list must reach before the containers that have been dropped are removed from it.
const MIN_LENGTH_TO_PRUNE: usize = 8;

/// The containers that a container was derived from through `fork` or `child`, nearest first.
///
/// This is a linked list whose tail is shared with the ancestors' own lists, so a chain of forks
/// takes memory in proportion to its length. The list does not keep the ancestors open.
#[derive(Clone, Default)]
pub(crate) struct Ancestry {
    nearest: Option<Arc<Ancestor>>,
    length: usize,
    /// The length that the list had when the dropped containers were last removed from it.
    length_after_pruning: usize,
}

/// One node in the linked list of the containers that a container was forked from or is a child of.
struct Ancestor {
    root: Weak<Root>,
    next: Option<Arc<Ancestor>>,
}

impl Ancestry {
    /// Returns the ancestry of a new fork or child of `source`.
    pub fn derived_from(source: &Arc<Root>) -> Self {
        let mut ancestry = source.ancestry.clone();
        // A program that keeps replacing its container with a fork must not grow the list for ever.
        // Pruning only when the length has doubled keeps the total cost linear.
        if ancestry.length >= MIN_LENGTH_TO_PRUNE.max(2 * ancestry.length_after_pruning) {
            ancestry = ancestry.without_dropped_containers();
        }
        ancestry.push(Arc::downgrade(source));
        ancestry
    }

    /// Returns whether `root` is among the containers that this list's container was forked from or is a child of.
    pub fn contains(&self, root: &Arc<Root>) -> bool {
        self.iter().any(|ancestor| ancestor.as_ptr() == Arc::as_ptr(root))
    }

    fn iter(&self) -> impl Iterator<Item = &Weak<Root>> {
        std::iter::successors(self.nearest.as_deref(), |node| node.next.as_deref())
            .map(|node| &node.root)
    }

    fn push(&mut self, root: Weak<Root>) {
        self.nearest = Some(Arc::new(Ancestor { root, next: self.nearest.take() }));
        self.length += 1;
    }

    fn without_dropped_containers(&self) -> Self {
        let alive: Vec<_> = self.iter().filter(|root| root.strong_count() > 0).collect();
        let mut pruned = Self::default();
        for root in alive.into_iter().rev() {
            pruned.push(root.clone());
        }
        pruned.length_after_pruning = pruned.length;
        pruned
    }
}

impl Drop for Ancestor {
    /// Frees the rest of the list in a loop, because a recursive drop could overflow the stack.
    fn drop(&mut self) {
        while let Some(mut next) = self.next.take().and_then(Arc::into_inner) {
            self.next = next.next.take();
        }
    }
}
