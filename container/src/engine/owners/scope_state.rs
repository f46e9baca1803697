//! What the clones of a scope share.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering, fence};

use futures_util::task::AtomicWaker;
use once_cell::race::OnceBox;

use super::open_ref::{OwnerState, ParentRef};
use super::tree::ChildList;
use crate::engine::owners::open_ref::OpenRef;
use crate::engine::owners::root::Root;
use crate::engine::owners::shards::Shard;
use crate::engine::owners::tree::Owner;
use crate::stack::ServiceId;
use crate::storage::{Instance, Progress, Store};
use crate::sync::{self, AtomicBool};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Plain,
    /// A `ScopeFactory` has opened it, or a scope around it.
    OfFactory,
    /// The scope of `verify`, whose close cannot run async hooks.
    Blocking,
    /// The scope disposes instances that its owner has given up early. See [`early_disposal`](crate::engine::lifecycle::early_disposal).
    Cleanup,
}

pub(crate) struct ScopeState {
    pub store: Store,
    pub role: Role,
    /// The service whose scope factory opened it, or a scope around it.
    pub opener: Option<ServiceId>,
    /// Whether a future is doing its work, and how to wake that when it is cancelled.
    pub is_polled: AtomicBool,
    pub waker: AtomicWaker,
    /// Whether a call of `run` or `run_async` on this scope has failed, so that no other call can commit.
    pub has_failed_run: std::sync::atomic::AtomicBool,
    /// The numbers of the web layers that its request has passed through.
    #[cfg(any(feature = "actix", feature = "axum"))]
    pub layers: parking_lot::Mutex<smallvec::SmallVec<[u64; 1]>>,
    pub(crate) inner: OnceBox<ChildList<Self>>,
    open_count: sync::AtomicUsize,
    /// The scope's key among the members of the scope or lane that it lies in.
    key: AtomicUsize,
    outer: ParentRef<Self>,
    pub shard: Arc<Shard>,
}

impl ScopeState {
    #[inline]
    pub fn new(
        shard: Arc<Shard>,
        outer: Option<OpenRef<Self>>,
        role: Role,
        opener: Option<ServiceId>,
    ) -> OpenRef<Self> {
        let scope = Arc::new(Self {
            store: Store::default(),
            role,
            opener,
            is_polled: AtomicBool::new(false),
            waker: AtomicWaker::new(),
            has_failed_run: false.into(),
            #[cfg(any(feature = "actix", feature = "axum"))]
            layers: parking_lot::Mutex::default(),
            inner: OnceBox::new(),
            open_count: sync::AtomicUsize::new(1),
            key: AtomicUsize::new(0),
            outer: ParentRef(outer),
            shard,
        });
        scope.key.store(scope.siblings().join(&scope), Ordering::Relaxed);
        if scope.outer.0.is_some() {
            // Pairs with the fence in `Owner::descendants`.
            fence(Ordering::SeqCst);
        }
        OpenRef::first(scope)
    }

    #[inline]
    fn siblings(&self) -> &ChildList<Self> {
        match &self.outer.0 {
            Some(outer) => outer.inner.get_or_init(Box::default),
            None => &self.root().scopes[self.shard.index].0,
        }
    }

    #[inline]
    pub fn root(&self) -> &Arc<Root> {
        &self.shard.root
    }

    /// The value given to this scope, or else to the nearest one around it.
    pub fn input(&self, id: ServiceId) -> Option<Instance> {
        self.lineage().find_map(|scope| scope.store.peek(id))
    }

    pub fn has_input(&self, id: ServiceId) -> bool {
        self.lineage().any(|scope| scope.store.progress(id) == Progress::Filled)
    }

    /// This scope, then those around it.
    #[inline]
    pub fn lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |scope| scope.outer.0.as_ref().map(|it| &***it))
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.lineage().all(|scope| scope.store.is_open()) && self.root().is_open()
    }

    #[inline]
    pub fn is_in_cancelled_scope(&self) -> bool {
        self.lineage().skip(1).any(|scope| scope.store.phase().is_cancelled())
    }
}

impl OwnerState for ScopeState {
    #[inline]
    fn open_count(&self) -> &sync::AtomicUsize {
        &self.open_count
    }

    #[inline]
    fn owner(self: &Arc<Self>) -> Owner<'_> {
        Owner { root: self.root(), scope: Some(self) }
    }

    fn outer(&self) -> Option<&OpenRef<Self>> {
        self.outer.0.as_ref()
    }
}

impl Drop for ScopeState {
    #[inline]
    fn drop(&mut self) {
        let key = *self.key.get_mut();
        self.siblings().leave(key);
    }
}
