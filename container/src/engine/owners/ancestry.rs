//! Records which containers a container was derived from, through `fork` or `child`.
//!
//! The `locator` module, which lets any code resolve services from a process-wide container, uses this record. While a
//! fork or child of that container is being built, the locator resolves from the fork or child instead, so that the
//! constructors get its mocks. The record tells such a build apart from the build of an unrelated container.

use std::sync::{Arc, Weak};

use crate::engine::owners::root::Root;

/// The minimum length at which an [`Ancestry`], the list of a container's ancestors, is pruned. Pruning removes the
/// ancestors that have been dropped.
const MIN_LENGTH_TO_PRUNE: usize = 8;

/// The containers that a container was derived from through `fork` or `child`, nearest first.
///
/// This is a linked list whose tail is shared with the ancestors' own lists, so a chain of forks
/// takes memory in proportion to its length. The list does not keep the ancestors open.
#[derive(Clone, Default)]
pub(crate) struct Ancestry {
    nearest: Option<Arc<Ancestor>>,
    length: usize,
    /// The length of this list just after it was last pruned of dropped containers. The list is pruned again when its
    /// length has doubled.
    length_after_pruning: usize,
}

/// One node in the linked list that records which containers a fork or child container was derived from.
struct Ancestor {
    root: Weak<Root>,
    next: Option<Arc<Ancestor>>,
}

impl Ancestry {
    /// Returns the list of ancestors for a new fork or child of `source`. The list is `source`, followed by the
    /// ancestors of `source`.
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

    /// Returns whether the container `root` is in this list of ancestors. For example, if `b` is a fork or child of
    /// `a`, then the list of `b` contains `a`.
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
