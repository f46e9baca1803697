//! A handle's weak hold on the container or scope that made it.

use std::sync::Arc;

use crate::engine::{Context, Held, Holdable, Node, Owner, PerResolve, Root, ScopeState, WeakNode};
use crate::error::Result;
use crate::key::Type;
use crate::trail::{self, Work, faults};

#[derive(Clone)]
pub(super) struct Anchor {
    owner: WeakNode,
    /// The cached services under construction when the handle was made. If it is used on another
    /// thread before they finish, they may be waiting for that thread.
    origin: Option<Arc<[Work]>>,
}

/// An anchor held firmly for the length of one call, which is a resolve of its own.
pub(super) struct Call<'a> {
    hold: Hold,
    origin: &'a Option<Arc<[Work]>>,
    per_resolve: PerResolve,
}

enum Hold {
    Root(Held<Root>),
    Scope(Held<ScopeState>),
    /// The owner's last hold has gone, and its hooks may be making this call.
    Dropped(Node),
}

impl Anchor {
    pub fn new(cx: &Context<'_>) -> Self {
        let mut origin = trail::steps();
        origin.retain(|work| work.service.is_cached());
        let is_inherited = |work: &Work| work.service.is_cached() && !origin.contains(work);
        let inherited: trail::Steps = cx.origin.iter().copied().filter(is_inherited).collect();
        origin.insert_from_slice(0, &inherited);
        Self {
            owner: cx.owner().downgrade(),
            origin: (!origin.is_empty()).then(|| origin[..].into()),
        }
    }

    /// The owner, open or closed, if it still exists.
    #[inline]
    pub fn upgrade(&self) -> Option<Call<'_>> {
        let held = match self.owner.upgrade()? {
            Node::Root(root) => Held::try_new(root).map(Hold::Root).map_err(Node::Root),
            Node::Scope(scope) => Held::try_new(scope).map(Hold::Scope).map_err(Node::Scope),
        };
        let hold = match held {
            Ok(hold) => hold,
            // Its drop has not frozen it yet, and nothing may be built for it any more.
            Err(node) if node.owner().store().is_open() => return None,
            Err(node) => Hold::Dropped(node),
        };
        Some(Call { hold, origin: &self.origin, per_resolve: PerResolve::default() })
    }

    /// Begins a call on a handle of this type.
    #[inline]
    pub fn call(&self, handle: Type) -> Result<Call<'_>> {
        self.upgrade().ok_or_else(|| faults::owner_gone(handle.name()))
    }
}

impl Call<'_> {
    #[inline]
    pub fn context(&self) -> Context<'_> {
        let Owner { root, scope } = match &self.hold {
            Hold::Root(root) => root.owner(),
            Hold::Scope(scope) => scope.owner(),
            Hold::Dropped(node) => node.owner(),
        };
        Context {
            origin: self.origin.as_deref().unwrap_or_default(),
            ..Context::new(root, scope, &self.per_resolve)
        }
    }
}
