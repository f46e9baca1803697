//! Keeping an owner open.
//!
//! A [`OpenRef`] keeps an owner open. When the last of those goes, the owner closes while its memory is still
//! there, so the handles that its hooks use can still reach it. A plain `Arc` does not keep its own owner
//! open, but it does hold the owners around that one. The [module's page](super) lists all the references.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::engine::owners::tree::Owner;
use crate::sync::AtomicUsize;

/// A container or a scope.
pub(crate) trait OwnerState: Sized {
    /// The number of its [`OpenRef`]s.
    fn open_count(&self) -> &AtomicUsize;
    fn owner(self: &Arc<Self>) -> Owner<'_>;
    /// The owner of its own kind that it lies in.
    fn outer(&self) -> Option<&OpenRef<Self>>;
}

pub(crate) struct OpenRef<T: OwnerState>(Arc<T>);

impl<T: OwnerState> OpenRef<T> {
    /// The first hold on a new owner, whose count begins at one.
    #[inline]
    pub(crate) fn first(owner: Arc<T>) -> Self {
        Self(owner)
    }

    /// Another hold, unless the last has gone and the owner is closing for that reason.
    #[inline]
    pub fn try_new(owner: Arc<T>) -> Result<Self, Arc<T>> {
        let add = |open_count: usize| (open_count > 0).then_some(open_count + 1);
        match owner.open_count().fetch_update(Ordering::Relaxed, Ordering::Relaxed, add) {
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
        if self.open_count().fetch_sub(1, Ordering::AcqRel) == 1 {
            self.0.owner().close_dropped();
        }
    }
}

/// Holds the enclosing owner, and drops a long chain of them without recursion.
pub(crate) struct ParentRef<T: OwnerState>(pub Option<OpenRef<T>>);

impl<T: OwnerState> Drop for ParentRef<T> {
    #[inline]
    fn drop(&mut self) {
        while let Some(last) = self.0.take().filter(|it| Arc::strong_count(it) == 1) {
            self.0 = last.outer().cloned();
        }
    }
}
