//! Defines `Context`, the state that a resolve passes along as it builds a service and its dependencies. For example,
//! the context says which container and scope to resolve from.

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

/// The state that is passed down while a service and its dependencies are built. It says which container and scope to
/// resolve from. If the dependencies are for a new instance that will be cached or pooled, it can also track that
/// instance's construction.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub root: &'a Arc<Root>,
    pub scope: Option<&'a Arc<ScopeState>>,
    pub per_resolve: &'a PerResolve,
    /// The record of the unfinished instance whose dependencies are being built, if that instance is tracked. For
    /// example, while a singleton's parameters are resolved, this field points to the singleton's record.
    ///
    /// The record tracks the transient dependencies built so far, so that they can be disposed if the instance is never
    /// finished.
    pub attempt: Option<&'a Attempt<'a>>,
    /// The services whose constructors were running when the `Resolver` or handle (such as `Lazy`) that started this
    /// resolve was created.
    ///
    /// A resolve normally waits if another thread is building a service that it needs. Waiting for one of these
    /// services could deadlock, so the resolve must not do so. For example, a constructor might send its `Lazy` to
    /// another thread and then join that thread.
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

    /// Returns a `Frame`, the record which says that `service` is being built in this context's scope. Each thread
    /// keeps a stack of these records to detect dependency cycles.
    #[inline]
    pub fn frame(&self, service: ServiceId) -> Frame {
        Frame::building(service, self.scope.map_or(0, |scope| Arc::as_ptr(scope).addr()))
    }

    /// Returns the singleton, per-thread or pooled instance for which dependencies are currently being built, or `None`
    /// if there is no such instance.
    pub fn long_lived(&self) -> Option<LongLived> {
        self.attempt?.long_lived
    }

    /// Stops a test's mocks from leaking into a singleton, per-thread or pooled instance through the global service
    /// locator. Call this method before building such an instance.
    ///
    /// If a test has pointed the locator at another container, this method redirects the locator on the current thread.
    /// Returns a guard that undoes the change when dropped, or `None` if no change was needed.
    #[inline]
    pub fn guard_locator(&self) -> Option<impl Sized + use<>> {
        self.long_lived().and_then(|_| locator_override::adjust_for_owner(self.root))
    }

    /// Returns a `Cycle` error if `target` is an uncached service, such as a transient, that this thread is already
    /// constructing. That can happen when a constructor resolves services itself.
    #[inline]
    pub fn check_reentry(target: &Producer) -> Result<()> {
        // A cycle through a cached service is detected later, when the thread tries to wait for the cache entry that
        // the same thread is filling.
        if stack::depth() > 0 { stack::check_not_constructing(target.id) } else { Ok(()) }
    }

    /// Returns an instance from `producer`, for a sync resolve that user code has started.
    ///
    /// Returns a `Cycle` error if a constructor is resolving its own service, directly or indirectly. The start-up
    /// check of the dependency graph cannot see such calls.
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
