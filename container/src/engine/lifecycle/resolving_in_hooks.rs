//! Decides which services a hook can resolve while its container or scope is closing.
//!
//! A hook can resolve any cached instance that has been built and has not been disposed yet. A dispose hook cannot
//! build anything. An `after_success` hook can build singletons, but nothing else.

use crate::engine::construction::context::Context;
use crate::engine::construction::producer::Producer;
use crate::engine::owners::root::Root;
use crate::error::Result;
use crate::lifetime::Lifetime;
use crate::stack::{self, ServiceId, errors};
use crate::storage::{Instance, Phase};

impl Context<'_> {
    /// Returns whether the current thread is inside the close of this context's container or scope, for example in one
    /// of its dispose hooks.
    pub(crate) fn is_in_hook(&self) -> bool {
        stack::contains(self.store().close_frame())
    }

    /// Returns the container or scope in which a service may be built now, or `None` if a close forbids building.
    /// `producer` is the object that builds the service's instances.
    ///
    /// The result is normally `self`. A closing scope builds nothing, but its `after_success` hooks may still ask for a
    /// singleton. The result is then the scope's container.
    #[inline]
    pub(crate) fn open_for(&self, producer: &Producer) -> Option<Self> {
        if self.is_open() { Some(*self) } else { self.container_for_after_success(producer) }
    }

    /// Returns this scope's container, if the requested service may be built there although the scope is closing.
    /// Otherwise returns `None`.
    ///
    /// Building is allowed only for a singleton, while the scope is running its `after_success` hooks and the container
    /// is still open.
    #[cold]
    fn container_for_after_success(&self, producer: &Producer) -> Option<Self> {
        let may_build = self.store().phase() == Phase::AfterSuccess
            && producer.lifetime == Lifetime::Singleton
            && self.root.is_open();
        if may_build { Some(Self { scope: None, ..*self }) } else { None }
    }

    /// Resolves a service for a hook, while the container or scope is running the hooks of its close.
    ///
    /// Returns the cached instance if that instance has not been disposed yet. For an `after_success` hook, also builds
    /// a singleton if necessary. In every other case, returns `Closed`.
    #[cold]
    pub(crate) fn resolve_during_close(&self, producer: &Producer) -> Result<Instance> {
        if let Some(container) = self.container_for_after_success(producer) {
            return container.call(producer, None);
        }
        if !producer.lifetime.is_cached() || !self.is_usable_during_close(producer) {
            return Err(errors::closed());
        }
        let mut thread_store = None;
        let Ok(location) = producer.cache_location(self, &mut thread_store) else {
            return Err(errors::closed());
        };
        location.store().peek(producer.id).ok_or_else(errors::closed)
    }

    /// Returns the instance that a `Lazy` has cached under the key `slot`, so that a dispose hook can still use the
    /// `Lazy` during a close.
    ///
    /// Returns `Closed` if the instance was never built or has been disposed, or if the close is not running hooks.
    #[cold]
    pub(crate) fn lazy_value_during_close(
        &self,
        producer: &Producer,
        slot: ServiceId,
    ) -> Result<Instance> {
        self.store()
            .peek(slot)
            .filter(|_| self.is_usable_during_close(producer))
            .ok_or_else(errors::closed)
    }

    /// Returns whether a hook may still use a service while this container or scope is closing. `producer` is the
    /// object that builds the service's instances.
    ///
    /// The result is `true` if the close is running its hooks, and has not yet begun to dispose that service.
    fn is_usable_during_close(&self, producer: &Producer) -> bool {
        // Dispose hooks belong to the original registration, and not to the decorators around it.
        let service = producer.undecorated;
        let disposing_store = if producer.lifetime.outlives_scopes() {
            &Root::owner_of_singleton(self.root, service).store
        } else {
            self.store()
        };
        let status = self.store().status();
        status.is_close_locked
            && status.phase.is_running_hooks()
            && !disposing_store.has_disposed(service)
    }
}
