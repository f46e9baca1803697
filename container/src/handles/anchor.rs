//! A handle's weak hold on the container or scope that made it.

use std::sync::{Arc, Weak};

use crate::engine::{
    Context, Held, Holdable, Lane, Node, Owner, PerResolve, Root, ScopeState, WeakLanes,
};
use crate::error::Result;
use crate::key::Type;
use crate::storage::Instance;
use crate::trail::{self, Work, faults};

#[derive(Clone)]
pub(super) struct Anchor {
    owner: WeakOwner,
    /// The cached services under construction when the handle was made. If it is used on another
    /// thread before they finish, they may be waiting for that thread.
    origin: Option<Arc<[Work]>>,
}

#[derive(Clone)]
enum WeakOwner {
    Container(Arc<WeakLanes>),
    Scope(Weak<ScopeState>),
}

/// An anchor's owner, held for the length of one call.
pub(super) enum Hold {
    /// A container, through the calling thread's lane, so that threads write to no count in common.
    Lane(Arc<Lane>),
    /// A container whose lanes have gone, and that a scope or child still keeps.
    Root(Held<Root>),
    Scope(Held<ScopeState>),
    /// The owner's last hold has gone, and its hooks may be making this call.
    Dropped(Node),
}

/// Keeps the answer to one call alive, until the typed shell has cloned the `Arc<T>` from it.
#[derive(Default)]
pub(super) struct Call {
    pub hold: Option<Hold>,
    /// A filled place that the owner does not keep for good.
    pub place: Option<Instance>,
}

impl Anchor {
    pub fn new(cx: &Context<'_>) -> Self {
        let mut origin = trail::cached_steps();
        let is_inherited = |work: &Work| work.is_cached() && !origin.contains(work);
        let inherited: trail::Steps = cx.origin.iter().copied().filter(is_inherited).collect();
        origin.insert_from_slice(0, &inherited);
        let owner = match cx.scope {
            Some(scope) => WeakOwner::Scope(Arc::downgrade(scope)),
            None => WeakOwner::Container(WeakLanes::of(cx.root)),
        };
        Self { owner, origin: (!origin.is_empty()).then(|| origin[..].into()) }
    }

    /// The owner, open or closed, if it still exists.
    #[inline]
    pub fn upgrade(&self) -> Option<Hold> {
        let lane = match &self.owner {
            WeakOwner::Container(lanes) => lanes.lane(),
            WeakOwner::Scope(_) => None,
        };
        lane.map(Hold::Lane).or_else(|| self.upgrade_without_lane())
    }

    fn upgrade_without_lane(&self) -> Option<Hold> {
        let held = match &self.owner {
            WeakOwner::Container(lanes) => {
                Held::try_new(lanes.root.upgrade()?).map(Hold::Root).map_err(Node::Root)
            }
            WeakOwner::Scope(scope) => {
                Held::try_new(scope.upgrade()?).map(Hold::Scope).map_err(Node::Scope)
            }
        };
        match held {
            Ok(hold) => Some(hold),
            // Its drop has not frozen it yet, and nothing may be built for it any more.
            Err(node) if node.owner().store().is_open() => None,
            Err(node) => Some(Hold::Dropped(node)),
        }
    }

    /// Begins a call on a handle of this type.
    #[inline]
    pub fn hold(&self, handle: Type) -> Result<Hold> {
        self.upgrade().ok_or_else(|| faults::owner_gone(handle.name()))
    }

    /// Each call is a resolve of its own, with a `fresh` cache.
    #[inline]
    pub fn context<'a>(&'a self, owner: Owner<'a>, fresh: &'a PerResolve) -> Context<'a> {
        let origin = self.origin.as_deref().unwrap_or_default();
        Context { origin, ..Context::new(owner.root, owner.scope, fresh) }
    }
}

impl Hold {
    #[inline]
    pub fn owner(&self) -> Owner<'_> {
        match self {
            Self::Lane(lane) => lane.root.owner(),
            Self::Root(root) => root.owner(),
            Self::Scope(scope) => scope.owner(),
            Self::Dropped(node) => node.owner(),
        }
    }
}
