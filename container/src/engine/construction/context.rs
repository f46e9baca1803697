//! The state that a resolve passes to each service that it builds, such as the container and scope to resolve from.

use std::sync::Arc;

use once_cell::race::OnceBox;

use crate::engine::construction::arguments::Argument;
use crate::engine::construction::attempt::{Attempt, LongLived};
use crate::engine::construction::producer::Producer;
use crate::engine::owners::locator_override;
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::tree::Owner;
use crate::error::Result;
use crate::stack::{self, Frame, OriginFrame, ServiceId};
use crate::storage::{Instance, Store};

/// The state that a resolve passes to each service that it builds. It identifies the container and scope to resolve
/// from, and the cached or pooled instance, if any, whose dependencies are being built.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub root: &'a Arc<Root>,
    pub scope: Option<&'a Arc<ScopeState>>,
    pub per_resolve: &'a PerResolve,
    /// The construction in progress, such as that of a singleton, whose dependencies this context builds. If that
    /// construction is abandoned, it disposes the transients that were built in this context.
    pub attempt: Option<&'a Attempt<'a>>,
    /// The constructions that this resolve must not wait for, because they may themselves be waiting for this resolve.
    ///
    /// For example, a constructor may pass its `Lazy` or its `Resolver` to another thread and then join that thread.
    /// The list has the constructions that were in progress when that `Lazy`, other handle or `Resolver` was created.
    pub origin: &'a [OriginFrame],
}

impl<'a> Context<'a> {
    #[inline]
    pub fn new(
        root: &'a Arc<Root>,
        scope: Option<&'a Arc<ScopeState>>,
        per_resolve: &'a PerResolve,
    ) -> Self {
        Self { root, scope, per_resolve, attempt: None, origin: &[] }
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        self.owner().is_open()
    }

    #[inline]
    pub fn owner(&self) -> Owner<'a> {
        Owner { root: self.root, scope: self.scope }
    }

    /// Returns the store that keeps the scope's cached instances and dispose hooks, or the container's store if the
    /// context has no scope.
    #[inline]
    pub fn store(&self) -> &'a Store {
        self.owner().store()
    }

    /// Returns the frame that represents constructing `service` in this context's scope. Each thread keeps a stack of
    /// such frames to detect cycles.
    #[inline]
    pub fn frame(&self, service: ServiceId) -> Frame {
        Frame::building(service, self.scope.map_or(0, |scope| Arc::as_ptr(scope).addr()))
    }

    /// Returns the singleton, per-thread or pooled instance whose dependencies this context builds, if any. Such
    /// dependencies are built outside any scope.
    pub fn long_lived(&self) -> Option<LongLived> {
        self.attempt?.long_lived
    }

    /// Prevents a singleton, per-thread or pooled instance from capturing another container's mocks through the service
    /// locator.
    ///
    /// While such an instance is built, this function hides a thread's override that points the locator at another
    /// container. Returns a guard that restores the override when dropped, or `None` if nothing had to change.
    #[inline]
    pub fn guard_locator(&self) -> Option<impl Sized + use<>> {
        self.long_lived().and_then(|_| locator_override::adjust_for_owner(self.root))
    }

    /// Returns a `Cycle` error if this thread is already constructing `target`. That can happen when a constructor
    /// resolves services itself.
    ///
    /// A cached service always passes this check. Its cycle is detected later, when the thread tries to wait for the
    /// cache entry that the same thread is filling.
    #[inline]
    pub fn check_reentry(target: &Producer) -> Result<()> {
        if stack::depth() > 0 { stack::check_not_constructing(target.id) } else { Ok(()) }
    }

    /// Returns an instance from `producer`, for a sync resolve that user code has started.
    ///
    /// That user code may itself be a constructor, and `build` cannot see such calls when it checks for cycles. This
    /// function therefore checks for a cycle first.
    #[inline]
    pub fn call(&self, producer: &Producer, mut argument: Argument<'_>) -> Result<Instance> {
        // A factory may call itself with another argument, which is not a cycle. The depth limit bounds that recursion.
        if argument.is_none() {
            Self::check_reentry(producer)?;
        }
        producer.get(self, &mut argument)
    }
}

/// The cache of per-resolve services for one top-level resolve. Its store is allocated on first use.
#[derive(Default)]
pub(crate) struct PerResolve(OnceBox<Store>);

impl PerResolve {
    pub fn store(&self) -> &Store {
        self.0.get_or_init(Box::default)
    }
}
