//! [`OpenRef`], the counted reference that keeps a container or scope open. Dropping the last `OpenRef` closes that
//! container or scope.
//!
//! A container or scope thus has two reference counts: the `OpenRef`s decide when it closes, and the `Arc`s decide when
//! its memory is freed. The memory outlives the close, so a dispose hook can still upgrade the weak reference inside a
//! `Lazy`.
//!
//! [`lifecycle`](crate::engine::lifecycle) has a table of all the kinds of reference.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::tree::Owner;
use crate::sync::AtomicUsize;

/// The shared state of a container or of a scope, which an [`OpenRef`] can keep open.
pub(crate) trait OwnerState: Sized {
    /// Returns the counter of the [`OpenRef`]s that refer to this container or scope.
    fn open_count(&self) -> &AtomicUsize;

    /// Returns this state as an [`Owner`], which has the methods that containers and scopes have in common.
    fn owner(self: &Arc<Self>) -> Owner<'_>;

    /// Returns the parent of a child container, or the enclosing scope of a nested scope. Returns `None` for a
    /// top-level container, and for a scope that was opened directly from a container.
    fn parent_ref(&self) -> Option<&OpenRef<Self>>;
}

/// A counted reference that keeps a container or scope open. Dropping the last `OpenRef` closes that container or
/// scope, even if plain `Arc`s still keep its memory alive.
pub(crate) struct OpenRef<T: OwnerState>(Arc<T>);

impl<T: OwnerState> OpenRef<T> {
    /// Creates the first `OpenRef` to a new container or scope. This function does not increment the count of
    /// references, so `open_count` must have been initialized to one.
    #[inline]
    pub(super) fn first(owner: Arc<T>) -> Self {
        Self(owner)
    }

    /// Creates another reference that keeps the container or scope `owner` open.
    ///
    /// Fails, and gives the `Arc` back, if the last such reference has already been dropped. That drop has begun a
    /// close that cannot be stopped.
    #[inline]
    pub fn try_new(owner: Arc<T>) -> Result<Self, Arc<T>> {
        let increment = |open_count: usize| (open_count > 0).then_some(open_count + 1);
        match owner.open_count().fetch_update(Ordering::Relaxed, Ordering::Relaxed, increment) {
            Ok(_) => Ok(Self(owner)),
            Err(_) => Err(owner),
        }
    }
}

impl<T: OwnerState> Clone for OpenRef<T> {
    #[inline]
    fn clone(&self) -> Self {
        self.open_count().fetch_add(1, Ordering::Relaxed);
        Self(self.0.clone())
    }
}

impl<T: OwnerState> Deref for OpenRef<T> {
    type Target = Arc<T>;

    #[inline]
    fn deref(&self) -> &Arc<T> {
        &self.0
    }
}

impl<T: OwnerState> Drop for OpenRef<T> {
    #[inline]
    fn drop(&mut self) {
        // As in `Arc`, the ordering makes all that was done through the other references visible to the last drop.
        let was_last = self.open_count().fetch_sub(1, Ordering::AcqRel) == 1;
        if was_last {
            self.0.owner().close_dropped();
        }
    }
}

/// The reference through which a nested scope or a child container keeps its parent open.
///
/// Dropping this reference frees a long chain of ancestors in a loop, because recursion could overflow the stack.
pub(super) struct ParentRef<T: OwnerState>(pub Option<OpenRef<T>>);

impl<T: OwnerState> Drop for ParentRef<T> {
    #[inline]
    fn drop(&mut self) {
        while let Some(parent) = self.0.take() {
            // If this iteration is about to free the parent, first take another reference to the grandparent.
            // Freeing the parent then cannot free the grandparent, which is left to the next iteration.
            if Arc::strong_count(&parent) == 1 {
                self.0 = parent.parent_ref().cloned();
            }
        }
    }
}
