//! A handle's weak hold on the container or scope that made it.

use std::sync::{Arc, Weak};

use crate::engine::{Context, Owner, PerResolve, Root, ScopeState};
use crate::error::Result;
use crate::key::Type;
use crate::trail::{self, ServiceId, faults};

#[derive(Clone)]
pub(super) struct Anchor {
    owner: WeakOwner,
    /// The cached services under construction when the handle was made. If it is used on another
    /// thread before they finish, they may be waiting for that thread.
    origin: Option<Arc<[ServiceId]>>,
}

#[derive(Clone)]
enum WeakOwner {
    Root(Weak<Root>),
    Scope(Weak<ScopeState>),
}

/// An anchor held firmly for the length of one call, which is a resolve of its own.
pub(super) struct Call<'a> {
    owner: Owner,
    origin: &'a Option<Arc<[ServiceId]>>,
    per_resolve: PerResolve,
}

impl Anchor {
    pub fn new(cx: &Context<'_>) -> Self {
        let mut origin = trail::steps();
        origin.retain(|id| id.is_cached());
        let inherited: trail::Steps =
            cx.origin.iter().copied().filter(|id| id.is_cached() && !origin.contains(id)).collect();
        origin.insert_from_slice(0, &inherited);
        let owner = match cx.scope {
            Some(scope) => WeakOwner::Scope(Arc::downgrade(scope)),
            None => WeakOwner::Root(Arc::downgrade(cx.root)),
        };
        Self { owner, origin: (!origin.is_empty()).then(|| origin[..].into()) }
    }

    /// The owner, open or closed, if it still exists.
    #[inline]
    pub fn upgrade(&self) -> Option<Call<'_>> {
        let owner = match &self.owner {
            WeakOwner::Root(root) => root.upgrade().map(Owner::Root).ok_or(root.as_ptr().addr()),
            WeakOwner::Scope(scope) => {
                scope.upgrade().map(Owner::Scope).ok_or(scope.as_ptr().addr())
            }
        };
        let owner = owner.map_or_else(Owner::successor_of, Some)?;
        Some(Call { owner, origin: &self.origin, per_resolve: PerResolve::default() })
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
        let (root, scope) = match &self.owner {
            Owner::Root(root) => (root, None),
            Owner::Scope(scope) => (scope.root(), Some(scope)),
        };
        Context {
            origin: self.origin.as_deref().unwrap_or_default(),
            ..Context::new(root, scope, &self.per_resolve)
        }
    }
}
