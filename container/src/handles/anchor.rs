//! A handle's weak hold on the container or scope that made it.

use std::sync::{Arc, Weak};

use crate::engine::{
    Context, Held, Holdable, Lane, Owner, PerResolve, Root, ScopeState, SharedOwner, WeakLanes,
};
use crate::error::Result;
use crate::key::Type;
use crate::storage::Instance;
use crate::trail::{self, OriginFrame, Work, faults};

#[derive(Clone)]
pub(super) struct Anchor {
    owner: Anchored,
    /// The cached services under construction when the handle was made. If it is used on another
    /// thread before they finish, they may be waiting for that thread.
    origin: Option<Arc<[OriginFrame]>>,
}

#[derive(Clone)]
enum Anchored {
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
    Dropped(SharedOwner),
}

/// Keeps the answer to one call alive, until the typed shell has cloned the `Arc<T>` from it.
#[derive(Default)]
pub(super) struct Call {
    pub hold: Option<Hold>,
    /// A filled place that the owner does not keep for good.
    pub place: Option<Instance>,
}

impl Anchor {
    pub fn new(context: &Context<'_>) -> Self {
        let mut origin = trail::origin(Work::is_cached);
        let own_frames = origin.len();
        for inherited in context.origin.iter().filter(|frame| frame.work.is_cached()) {
            if origin.iter().all(|frame| frame.work != inherited.work) {
                origin.insert(origin.len() - own_frames, *inherited);
            }
        }
        let owner = match context.scope {
            Some(scope) => Anchored::Scope(Arc::downgrade(scope)),
            None => Anchored::Container(WeakLanes::of(context.root)),
        };
        Self { owner, origin: (!origin.is_empty()).then(|| origin[..].into()) }
    }

    /// The owner, open or closed, if it still exists.
    #[inline]
    pub fn upgrade(&self) -> Option<Hold> {
        let lane = match &self.owner {
            Anchored::Container(lanes) => lanes.lane(),
            Anchored::Scope(_) => None,
        };
        lane.map(Hold::Lane).or_else(|| self.upgrade_without_lane())
    }

    /// Kept out of line, so that [`upgrade`](Self::upgrade) stays short enough for its callers to take in.
    #[inline(never)]
    fn upgrade_without_lane(&self) -> Option<Hold> {
        let held = match &self.owner {
            Anchored::Container(lanes) => {
                Held::try_new(lanes.root.upgrade()?).map(Hold::Root).map_err(SharedOwner::Root)
            }
            Anchored::Scope(scope) => {
                Held::try_new(scope.upgrade()?).map(Hold::Scope).map_err(SharedOwner::Scope)
            }
        };
        match held {
            Ok(hold) => Some(hold),
            // Its drop has not frozen it yet, and nothing may be built for it any more.
            Err(shared) if shared.owner().store().is_open() => None,
            Err(shared) => Some(Hold::Dropped(shared)),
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
            Self::Dropped(shared) => shared.owner(),
        }
    }
}
