//! What a resolve carries down to each constructor.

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

/// Where a resolve takes place, and on whose behalf.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub root: &'a Arc<Root>,
    pub scope: Option<&'a Arc<ScopeState>>,
    pub per_resolve: &'a PerResolve,
    /// The attempt that answers for the disposable transients built here, if one does.
    pub attempt: Option<&'a Attempt<'a>>,
    /// The cached services that were under construction when the calling handle was made.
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

    /// The store of the scope or, without one, of the container.
    #[inline]
    pub fn store(&self) -> &'a Store {
        self.owner().store()
    }

    /// The building of this service here.
    #[inline]
    pub fn frame(&self, service: ServiceId) -> Frame {
        Frame::building(service, self.scope.map_or(0, |scope| Arc::as_ptr(scope).addr()))
    }

    /// The long-lived service that is being built for, if any. There is then no scope.
    pub fn long_lived(&self) -> Option<LongLived> {
        self.attempt?.long_lived
    }

    /// Keeps a child's override of the locator from a long-lived instance, for as long as the result lives.
    #[inline]
    pub fn guard_locator(&self) -> Option<impl Sized + use<>> {
        self.long_lived().and_then(|_| locator_override::adjust_for_owner(self.root))
    }

    /// Checks a call that comes from user code, which may itself be a constructor.
    #[inline]
    pub fn check_reentry(target: &Producer) -> Result<()> {
        if stack::depth() > 0 { stack::check_not_constructing(target.id) } else { Ok(()) }
    }

    /// Resolves for a caller in user code.
    #[inline]
    pub fn call(&self, producer: &Producer, argument: Argument<'_>) -> Result<Instance> {
        // A factory may call itself with another argument; the depth limit bounds that.
        if argument.is_none() {
            Self::check_reentry(producer)?;
        }
        producer.get(self, &mut { argument })
    }
}

/// The store of one top-level resolve, which is made only if a per-resolve service needs it.
#[derive(Default)]
pub(crate) struct PerResolve(OnceBox<Store>);

impl PerResolve {
    pub fn store(&self) -> &Store {
        self.0.get_or_init(Box::default)
    }
}
