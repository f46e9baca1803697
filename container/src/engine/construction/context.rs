//! The state that a resolve passes down to every construction that it causes.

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

/// The state that a resolve passes down to its dependencies: the container and scope to resolve from, and the
/// construction that the dependencies are for.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub root: &'a Arc<Root>,
    pub scope: Option<&'a Arc<ScopeState>>,
    pub per_resolve: &'a PerResolve,
    /// The enclosing construction that will dispose the transients built in this context if it does not finish.
    pub attempt: Option<&'a Attempt<'a>>,
    /// The constructions that were in progress when the handle (such as a `Lazy`) or the delegate's resolver that began
    /// this resolve was created. Waiting for one of those constructions could deadlock.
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

    /// Returns the scope's store, or the container's store if the context has no scope.
    #[inline]
    pub fn store(&self) -> &'a Store {
        self.owner().store()
    }

    /// Returns the resolution stack frame that stands for constructing `service` in this context's scope.
    #[inline]
    pub fn frame(&self, service: ServiceId) -> Frame {
        Frame::building(service, self.scope.map_or(0, |scope| Arc::as_ptr(scope).addr()))
    }

    /// Returns the singleton, per-thread or pooled instance for which this context builds dependencies, if there is
    /// such an instance. The context then has no scope.
    pub fn long_lived(&self) -> Option<LongLived> {
        self.attempt?.long_lived
    }

    /// Hides another container's locator override while a singleton, per-thread or pooled instance is built, so that
    /// the instance cannot capture that container's mocks. Dropping the returned guard restores the override.
    #[inline]
    pub fn guard_locator(&self) -> Option<impl Sized + use<>> {
        self.long_lived().and_then(|_| locator_override::adjust_for_owner(self.root))
    }

    /// Returns `Cycle` if this thread is already constructing `target`, which can happen when a constructor resolves
    /// services itself. Cached services are not checked here, because waiting for their slot detects the cycle.
    #[inline]
    pub fn check_reentry(target: &Producer) -> Result<()> {
        if stack::depth() > 0 { stack::check_not_constructing(target.id) } else { Ok(()) }
    }

    /// Returns an instance from `producer` for a sync call from user code. Such a call is not part of the checked
    /// dependency graph, so this function first checks for a cycle.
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
