//! A handle's weak hold on the container or scope that made it.

use std::any::type_name;
use std::sync::{Arc, Weak};

use crate::engine::Provider;
use crate::error::Result;
use crate::key::Service;
use crate::resolve::{Context, Id, Root, ScopeState, faults, trail};
use crate::storage::PerResolve;

#[derive(Clone)]
pub(super) struct Anchor {
    owner: WeakOwner,
    /// The cached services under construction when the handle was made. If it is used on another
    /// thread before they finish, they may be waiting for that thread.
    origin: Option<Arc<[Id]>>,
}

#[derive(Clone)]
enum WeakOwner {
    Root(Weak<Root>),
    Scope(Weak<ScopeState>),
}

enum StrongOwner {
    Root(Arc<Root>),
    Scope(Arc<ScopeState>),
}

/// An anchor held firmly for the length of one call, which is a resolve of its own.
pub(super) struct Call<'a> {
    owner: StrongOwner,
    origin: &'a [Id],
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
    pub fn upgrade(&self) -> Option<Call<'_>> {
        let owner = match &self.owner {
            WeakOwner::Root(root) => StrongOwner::Root(root.upgrade()?),
            WeakOwner::Scope(scope) => StrongOwner::Scope(scope.upgrade()?),
        };
        Some(Call {
            owner,
            origin: self.origin.as_deref().unwrap_or_default(),
            per_resolve: PerResolve::default(),
        })
    }

    /// Begins a call on a handle of type `H`.
    pub fn call<H>(&self) -> Result<Call<'_>> {
        let call = self.upgrade().ok_or_else(|| faults::owner_gone(type_name::<H>()))?;
        if call.context().is_open() { Ok(call) } else { Err(faults::closed()) }
    }
}

impl Call<'_> {
    pub fn context(&self) -> Context<'_> {
        let (root, scope) = match &self.owner {
            StrongOwner::Root(root) => (root, None),
            StrongOwner::Scope(scope) => (&scope.root, Some(scope)),
        };
        Context { origin: self.origin, ..Context::new(root, scope, &self.per_resolve) }
    }

    pub fn provider<T: ?Sized + Service>(&self, offer_id: usize) -> &Provider<T> {
        self.context().root.plan.provider(offer_id)
    }
}
