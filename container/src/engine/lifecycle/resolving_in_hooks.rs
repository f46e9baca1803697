//! Decides which services a hook can resolve while its container or scope is closing.
//!
//! Any hook can resolve a cached instance that has not been disposed yet. A dispose hook cannot build a new instance,
//! because the close has already fixed which instances it will dispose, and in which order.
//!
//! A scope's `after_success` hooks run once all its dispose hooks have succeeded. They may also build singletons while
//! the container is open, because a singleton belongs to the container, which will dispose it later.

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

    /// Returns the container or scope that may build a new instance of `producer`'s service. The result is `self` while
    /// `self` is open, and normally `None` once `self` is closing.
    ///
    /// The exception is a singleton that is requested while a scope runs its `after_success` hooks, the last step of a
    /// successful close. Singletons are built by the container and not by the scope, so the result is the scope's
    /// container if that is still open.
    #[inline]
    pub(crate) fn open_for(&self, producer: &Producer) -> Option<Self> {
        if self.is_open() { Some(*self) } else { self.container_for_after_success(producer) }
    }

    /// Returns this scope's container, so that the container can build a singleton for one of the scope's
    /// `after_success` hooks. Those hooks run as the last step of a successful close.
    ///
    /// Returns `None` if the scope is not running those hooks, or if the container is no longer open. Also returns
    /// `None` if `producer`'s service is not a singleton, because the closing scope could no longer dispose a new
    /// instance of its own.
    #[cold]
    fn container_for_after_success(&self, producer: &Producer) -> Option<Self> {
        let may_build = self.store().phase() == Phase::AfterSuccess
            && producer.lifetime == Lifetime::Singleton
            && self.root.is_open();
        if may_build { Some(Self { scope: None, ..*self }) } else { None }
    }

    /// Resolves a service for a hook that runs while this container or scope is closing. Returns the service's cached
    /// instance, or the `Closed` error if there is no such instance or it has been disposed.
    ///
    /// Nothing new is built, with one exception. A scope's `after_success` hooks, which run after its dispose hooks,
    /// may build a singleton while the container is open. That is safe because the container, and not the closing
    /// scope, will dispose the singleton.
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
