//! Defines [`ScopeState`], the internal state of one scope, such as its instances and its nested scopes. All the clones
//! of a `Scope` share that state.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering, fence};

use futures_util::task::AtomicWaker;
use once_cell::race::OnceBox;

use super::open_ref::{OpenRef, OwnerState, ParentRef};
use super::root::Root;
use super::shards::Shard;
use super::tree::{ChildList, Owner};
use crate::stack::ServiceId;
use crate::storage::{Instance, Progress, Store};
use crate::sync::{self, AtomicBool};

/// The purpose for which a scope was opened. A nested scope that is opened with `Scope::scope` inherits the role of its
/// parent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// An ordinary scope, such as a scope from `Container::scope` or the scope of a web request.
    Plain,
    /// A scope that was opened by a `ScopeFactory`, or is nested in such a scope. It behaves like an ordinary scope,
    /// except for the wording of one error: the error for resolving a value that the user should have passed to the
    /// scope but did not.
    OfFactory,
    /// The temporary scope of `Container::verify`. The scope is closed without awaiting, so it refuses to build a
    /// service that has an async dispose hook.
    Blocking,
    /// An internal scope that disposes some instances before their own container or scope closes, such as the instances
    /// that a failed construction leaves behind. See [`early_disposal`](crate::engine::lifecycle::early_disposal).
    Cleanup,
}

/// The state of one scope, which all the clones of its `Scope` share.
pub(crate) struct ScopeState {
    pub store: Store,
    pub role: Role,
    /// The service that opened this scope or an enclosing scope, if known. For example, a queue consumer may open a
    /// scope for each message, through its `ScopeFactory` or in its background task.
    ///
    /// A shutdown uses this field to choose the order in which it stops the background tasks.
    pub opener: Option<ServiceId>,
    /// Whether a future, such as that of `Scope::run_async`, has begun to do this scope's work. Such a future may be
    /// using the scope's instances, so a cancelled scope normally delays its rollback until the future is dropped.
    pub is_polled: AtomicBool,
    /// Wakes the future that is doing this scope's work, when the scope is cancelled.
    pub waker: AtomicWaker,
    /// Whether a call of `run` or `run_async` on this scope has failed. The failure rolls the scope back, so any other
    /// such call on the same scope must return an error too.
    pub has_failed_run: std::sync::atomic::AtomicBool,
    /// The ids of the axum or actix middleware layers that handled the web request for which this scope was opened.
    ///
    /// A layer's `drained` method waits until the scopes of all that layer's requests have closed. The method finds
    /// those scopes by looking for the layer's id in this list.
    #[cfg(any(feature = "actix", feature = "axum"))]
    pub layers: parking_lot::Mutex<smallvec::SmallVec<[u64; 1]>>,
    /// The scopes that are nested directly in this scope. The list is allocated when the first of them is opened.
    pub children: OnceBox<ChildList<Self>>,
    /// The number of `OpenRef`s to this scope. The scope closes when the number reaches zero.
    open_count: sync::AtomicUsize,
    /// The key of this scope in the list of scopes that its parent scope or its container keeps.
    key: AtomicUsize,
    parent: ParentRef<Self>,
    /// A strong reference to this scope's container, which keeps the container open. The container's reference count is
    /// split into several counters, called shards, so that threads rarely contend. This reference is counted in one
    /// shard.
    pub shard: Arc<Shard>,
}

impl ScopeState {
    /// Creates the state of a new, open scope. The scope is nested in `parent`, if there is a parent. `shard` is the
    /// reference through which the scope keeps its container open.
    #[inline]
    pub fn new(
        shard: Arc<Shard>,
        parent: Option<OpenRef<Self>>,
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
            children: OnceBox::new(),
            open_count: sync::AtomicUsize::new(1),
            key: AtomicUsize::new(0),
            parent: ParentRef(parent),
            shard,
        });
        let key = scope.siblings().insert(&scope);
        scope.key.store(key, Ordering::Relaxed);
        if scope.parent.0.is_some() {
            // Pairs with the fence in `Owner::descendants`. A close reads the parent's `children` without a lock.
            // With the fences, either that close finds this scope, or this scope sees that the close has begun.
            fence(Ordering::SeqCst);
        }
        OpenRef::first(scope)
    }

    /// Returns the list of child scopes that this scope belongs in. The enclosing scope keeps that list, or the
    /// container does if this scope is not nested.
    #[inline]
    fn siblings(&self) -> &ChildList<Self> {
        match &self.parent.0 {
            Some(parent) => parent.children.get_or_init(Box::default),
            None => &self.root().scopes[self.shard.index].0,
        }
    }

    /// Returns the state of the container that this scope belongs to.
    #[inline]
    pub fn root(&self) -> &Arc<Root> {
        &self.shard.root
    }

    /// Returns the value that was passed to `Scope::provide` for the input `id`, such as the current user. Looks in
    /// this scope first, and then in the enclosing scopes.
    pub fn input(&self, id: ServiceId) -> Option<Instance> {
        self.lineage().find_map(|scope| scope.store.peek(id))
    }

    /// Returns whether `Scope::provide` has given this scope, or an enclosing scope, a value for the input `id`.
    pub fn has_input(&self, id: ServiceId) -> bool {
        self.lineage().any(|scope| scope.store.progress(id) == Progress::Filled)
    }

    /// Returns an iterator over this scope and its enclosing scopes, from the innermost to the outermost.
    #[inline]
    pub fn lineage(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |scope| scope.parent.0.as_deref().map(Arc::as_ref))
    }

    /// Returns whether this scope, its enclosing scopes, its container and that container's ancestors are all open.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.lineage().all(|scope| scope.store.is_open()) && self.root().is_open()
    }

    /// Returns whether any scope that encloses this scope has been cancelled. This scope's own state is not checked.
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

    fn parent_ref(&self) -> Option<&OpenRef<Self>> {
        self.parent.0.as_ref()
    }
}

impl Drop for ScopeState {
    #[inline]
    fn drop(&mut self) {
        let key = *self.key.get_mut();
        self.siblings().remove(key);
    }
}
