//! The weak reference from a handle to its owner, which is the container or scope that created the handle.

use std::sync::{Arc, Weak};

use crate::engine::construction::context::{Context, PerResolve};
use crate::engine::owners::open_ref::{OpenRef, OwnerState};
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::shards::{Shard, WeakShards};
use crate::engine::owners::tree::{Owner, OwnerArc};
use crate::error::Result;
use crate::key::Type;
use crate::stack::{self, Frame, OriginFrame, errors};

/// A weak reference from a `Lazy`, `Factory` or `Named` to the container or scope that created the handle.
#[derive(Clone)]
pub(super) struct HandleOwner {
    target: WeakTarget,
    /// The constructors that were running when this handle (such as a `Lazy`) was created, outermost first. Only
    /// constructors of singleton, scoped and per-thread services are listed.
    ///
    /// The list is used to detect deadlocks. For example, the constructor of `A` might pass the handle to a thread and
    /// join that thread, while the thread uses the handle to wait for `A`.
    origin: Option<Arc<[OriginFrame]>>,
}

/// A weak reference to either a container or a scope.
#[derive(Clone)]
enum WeakTarget {
    Container(Arc<WeakShards>),
    Scope(Weak<ScopeState>),
}

/// A strong reference that keeps a handle's container or scope alive for the duration of one call on the handle.
pub(super) enum OwnerGuard {
    /// A strong reference to a container, through one of the several reference counts (shards) that the container
    /// has. Threads are spread over the shards, so that they do not all contend for a single count.
    Shard(Arc<Shard>),
    /// A strong reference to a container, for use after the user has dropped every `Container` value. The container is
    /// then still open if it has open scopes or child containers. This variant is slower than the `Shard` variant,
    /// which spreads threads over several reference counts but is no longer available at that point.
    Root(OpenRef<Root>),
    /// A reference that keeps a scope open.
    Scope(OpenRef<ScopeState>),
    /// A reference to a container or scope that is closing because the user dropped it. This variant lets its dispose
    /// hooks still use a `Lazy`, `Factory` or `Named`.
    Dropped(OwnerArc),
}

impl HandleOwner {
    /// Creates a weak reference to the scope of `context`, or to its container if there is no scope. Also records
    /// which singleton, scoped and per-thread services are under construction, for deadlock detection.
    pub fn new(context: &Context<'_>) -> Self {
        // The constructor of `A` may pass this handle to another thread, and wait for that thread. If the thread asks
        // the handle for `A`, each side waits for the other. The thread then finds `A` in `origin`, and limits its
        // wait.
        let mut origin = stack::origin(Frame::is_cached);

        // This handle may be created during a call on another handle, perhaps on another thread. The constructors
        // that may be waiting for that call may then be waiting for this handle too. They began earlier, so they go
        // before the frames of this thread.
        let mut inherited_count = 0;
        for inherited in context.origin {
            if inherited.frame.is_cached()
                && origin.iter().all(|known| known.frame != inherited.frame)
            {
                origin.insert(inherited_count, *inherited);
                inherited_count += 1;
            }
        }

        let target = match context.scope {
            Some(scope) => WeakTarget::Scope(Arc::downgrade(scope)),
            None => WeakTarget::Container(WeakShards::of(context.root)),
        };
        let origin = if origin.is_empty() { None } else { Some(Arc::from(&origin[..])) };
        Self { target, origin }
    }

    /// Returns a strong reference to the handle's container or scope, which may be open or closed. Returns `None` if
    /// that container or scope is gone.
    #[inline]
    pub fn upgrade(&self) -> Option<OwnerGuard> {
        if let WeakTarget::Container(shards) = &self.target {
            if let Some(shard) = shards.shard() {
                return Some(OwnerGuard::Shard(shard));
            }
        }
        self.upgrade_without_shard()
    }

    /// Returns a strong reference to the scope or container that created the handle, or `None` if that scope or
    /// container is gone. This is the slow path of `upgrade`, which does not use the shards (the separate reference
    /// counts that a container has to reduce contention).
    // This function stays out of line so that `upgrade` is short enough to be inlined into its callers.
    #[inline(never)]
    fn upgrade_without_shard(&self) -> Option<OwnerGuard> {
        // Every scope takes this path. A container takes it only if the sharded reference counts are unavailable, as
        // they are after the last `Container` value has been dropped.
        let dropped = match &self.target {
            WeakTarget::Container(shards) => match OpenRef::try_new(shards.root.upgrade()?) {
                Ok(root) => return Some(OwnerGuard::Root(root)),
                Err(root) => OwnerArc::Root(root),
            },
            WeakTarget::Scope(scope) => match OpenRef::try_new(scope.upgrade()?) {
                Ok(scope) => return Some(OwnerGuard::Scope(scope)),
                Err(scope) => OwnerArc::Scope(scope),
            },
        };
        // The owner's last `OpenRef` has been dropped, which closes the owner. If the store still looks open, that
        // close is about to begin. Treat the owner as gone, so that this call builds nothing more in the store.
        if dropped.owner().store().is_open() {
            return None;
        }
        Some(OwnerGuard::Dropped(dropped))
    }

    /// Returns a strong reference to the handle's container or scope. If that container or scope is gone, returns a
    /// `Closed` error that names `handle_type`.
    #[inline]
    pub fn try_upgrade(&self, handle_type: Type) -> Result<OwnerGuard> {
        self.upgrade().ok_or_else(|| errors::owner_gone(handle_type.name()))
    }

    /// Returns the context in which one call on a `Lazy`, `Factory` or `Named` resolves services from the container or
    /// scope `owner`. `per_resolve` caches the instances that are shared only within that call, and should start empty.
    #[inline]
    pub fn context<'a>(&'a self, owner: Owner<'a>, per_resolve: &'a PerResolve) -> Context<'a> {
        let origin = self.origin.as_deref().unwrap_or_default();
        Context { origin, ..Context::new(owner.root, owner.scope, per_resolve) }
    }
}

impl OwnerGuard {
    /// Borrows the container or scope that this guard keeps alive.
    #[inline]
    pub fn owner(&self) -> Owner<'_> {
        match self {
            Self::Shard(shard) => shard.root.owner(),
            Self::Root(root) => root.owner(),
            Self::Scope(scope) => scope.owner(),
            Self::Dropped(dropped) => dropped.owner(),
        }
    }
}
