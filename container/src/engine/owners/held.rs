//! Keeping an owner open.
//!
//! A [`Held`] keeps an owner open. When the last of those goes, the owner closes while its memory is still
//! there, so the handles that its hooks use can still reach it. A plain `Arc` does not keep its own owner
//! open, but it does hold the owners around that one. The [module's page](super) lists all the references.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::engine::Owner;
use crate::sync::AtomicUsize;

/// A container or a scope.
pub(crate) trait Holdable: Sized {
    /// The number of its [`Held`]s.
    fn holds(&self) -> &AtomicUsize;
    fn owner(self: &Arc<Self>) -> Owner<'_>;
    /// The owner of its own kind that it lies in.
    fn outer(&self) -> Option<&Held<Self>>;
}

pub(crate) struct Held<T: Holdable>(Arc<T>);

impl<T: Holdable> Held<T> {
    /// The first hold on a new owner, whose count begins at one.
    #[inline]
    pub(super) fn first(owner: Arc<T>) -> Self {
        Self(owner)
    }

    /// Another hold, unless the last has gone and the owner is closing for that reason.
    #[inline]
    pub fn try_new(owner: Arc<T>) -> Result<Self, Arc<T>> {
        let add = |holds: usize| (holds > 0).then_some(holds + 1);
        match owner.holds().fetch_update(Ordering::Relaxed, Ordering::Relaxed, add) {
            Ok(_) => Ok(Self(owner)),
            Err(_) => Err(owner),
        }
    }
}

impl<T: Holdable> Clone for Held<T> {
    #[inline]
    fn clone(&self) -> Self {
        self.holds().fetch_add(1, Ordering::Relaxed);
        Self(self.0.clone())
    }
}

impl<T: Holdable> Deref for Held<T> {
    type Target = Arc<T>;

    #[inline]
    fn deref(&self) -> &Arc<T> {
        &self.0
    }
}

impl<T: Holdable> Drop for Held<T> {
    #[inline]
    fn drop(&mut self) {
        if self.holds().fetch_sub(1, Ordering::AcqRel) == 1 {
            self.0.owner().close_dropped();
        }
    }
}

/// Holds the enclosing owner, and drops a long chain of them without recursion.
pub(super) struct Outer<T: Holdable>(pub Option<Held<T>>);

impl<T: Holdable> Drop for Outer<T> {
    #[inline]
    fn drop(&mut self) {
        while let Some(last) = self.0.take().filter(|it| Arc::strong_count(it) == 1) {
            self.0 = last.outer().cloned();
        }
    }
}
