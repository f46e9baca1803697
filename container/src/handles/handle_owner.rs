//! A handle's weak hold on the container or scope that made it.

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
use crate::storage::Instance;

#[derive(Clone)]
pub(super) struct HandleOwner {
    owner: WeakTarget,
    /// The cached services under construction when the handle was made. If it is used on another
    /// thread before they finish, they may be waiting for that thread.
    origin: Option<Arc<[OriginFrame]>>,
}

#[derive(Clone)]
enum WeakTarget {
    Container(Arc<WeakShards>),
    Scope(Weak<ScopeState>),
}

/// An anchor's owner, held for the length of one call.
pub(super) enum OwnerGuard {
    /// A container, through the calling thread's lane, so that threads write to no count in common.
    Shard(Arc<Shard>),
    /// A container whose lanes have gone, and that a scope or child still keeps.
    Root(OpenRef<Root>),
    Scope(OpenRef<ScopeState>),
    /// The owner's last hold has gone, and its hooks may be making this call.
    Dropped(OwnerArc),
}

/// Keeps the answer to one call alive, until the typed shell has cloned the `Arc<T>` from it.
#[derive(Default)]
pub(super) struct Call {
    pub hold: Option<OwnerGuard>,
    /// A filled place that the owner does not keep for good.
    pub out: Option<Instance>,
}

impl HandleOwner {
    pub fn new(context: &Context<'_>) -> Self {
        let mut origin = stack::origin(Frame::is_cached);
        let own_frames = origin.len();
        for inherited in context.origin.iter().filter(|frame| frame.frame.is_cached()) {
            if origin.iter().all(|frame| frame.frame != inherited.frame) {
                origin.insert(origin.len() - own_frames, *inherited);
            }
        }
        let owner = match context.scope {
            Some(scope) => WeakTarget::Scope(Arc::downgrade(scope)),
            None => WeakTarget::Container(WeakShards::of(context.root)),
        };
        Self { owner, origin: (!origin.is_empty()).then(|| origin[..].into()) }
    }

    /// The owner, open or closed, if it still exists.
    #[inline]
    pub fn upgrade(&self) -> Option<OwnerGuard> {
        let shard = match &self.owner {
            WeakTarget::Container(shards) => shards.shard(),
            WeakTarget::Scope(_) => None,
        };
        shard.map(OwnerGuard::Shard).or_else(|| self.upgrade_without_shard())
    }

    /// Kept out of line, so that [`upgrade`](Self::upgrade) stays short enough for its callers to take in.
    #[inline(never)]
    fn upgrade_without_shard(&self) -> Option<OwnerGuard> {
        let held = match &self.owner {
            WeakTarget::Container(shards) => OpenRef::try_new(shards.root.upgrade()?)
                .map(OwnerGuard::Root)
                .map_err(OwnerArc::Root),
            WeakTarget::Scope(scope) => {
                OpenRef::try_new(scope.upgrade()?).map(OwnerGuard::Scope).map_err(OwnerArc::Scope)
            }
        };
        match held {
            Ok(hold) => Some(hold),
            // Its drop has not frozen it yet, and nothing may be built for it any more.
            Err(shared) if shared.owner().store().is_open() => None,
            Err(shared) => Some(OwnerGuard::Dropped(shared)),
        }
    }

    /// Begins a call on a handle of this type.
    #[inline]
    pub fn hold(&self, handle: Type) -> Result<OwnerGuard> {
        self.upgrade().ok_or_else(|| errors::owner_gone(handle.name()))
    }

    /// Each call is a resolve of its own, with a `fresh` cache.
    #[inline]
    pub fn context<'a>(&'a self, owner: Owner<'a>, fresh: &'a PerResolve) -> Context<'a> {
        let origin = self.origin.as_deref().unwrap_or_default();
        Context { origin, ..Context::new(owner.root, owner.scope, fresh) }
    }
}

impl OwnerGuard {
    #[inline]
    pub fn owner(&self) -> Owner<'_> {
        match self {
            Self::Shard(shard) => shard.root.owner(),
            Self::Root(root) => root.owner(),
            Self::Scope(scope) => scope.owner(),
            Self::Dropped(shared) => shared.owner(),
        }
    }
}
