//! What a hook can reach: whatever is built and not yet disposed. A dispose hook builds nothing, and an
//! `after_success` hook builds only singletons.

use crate::engine::construction::context::Context;
use crate::engine::construction::producer::Producer;
use crate::engine::owners::root::Root;
use crate::error::Result;
use crate::lifetime::Lifetime;
use crate::stack::{self, ServiceId, errors};
use crate::storage::{Instance, Phase};

impl Context<'_> {
    /// Whether this thread is running a hook of the close.
    pub(crate) fn is_in_hook(&self) -> bool {
        stack::contains(self.store().close_frame())
    }

    /// The context to build this service in, if one is open to it.
    #[inline]
    pub(crate) fn open_for(&self, producer: &Producer) -> Option<Self> {
        if self.is_open() { Some(*self) } else { self.after_success(producer) }
    }

    #[cold]
    fn after_success(&self, producer: &Producer) -> Option<Self> {
        let may_build = self.store().phase() == Phase::AfterSuccess
            && producer.lifetime == Lifetime::Singleton
            && self.root.is_open();
        may_build.then_some(Self { scope: None, ..*self })
    }

    /// The cached instance, for a call on an owner that is not open.
    #[cold]
    pub(crate) fn resolve_during_close(&self, producer: &Producer) -> Result<Instance> {
        if let Some(container) = self.after_success(producer) {
            return container.call(producer, None);
        }
        let mut thread = None;
        let is_there = producer.lifetime.is_cached() && self.is_usable_during_close(producer);
        let cache_location =
            is_there.then(|| producer.cache_location(self, &mut thread).ok()).flatten();
        cache_location
            .and_then(|cache_location| cache_location.store().peek(producer.id))
            .ok_or_else(errors::closed)
    }

    /// [`resolve_during_close`](Self::resolve_during_close) for what a `Lazy` remembers in `slot`.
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

    fn is_usable_during_close(&self, producer: &Producer) -> bool {
        let service = producer.undecorated;
        let owner = match producer.lifetime.outlives_scopes() {
            true => &Root::owner_of_singleton(self.root, service).store,
            false => self.store(),
        };
        let status = self.store().status();
        status.is_close_locked && status.phase.is_running_hooks() && !owner.has_disposed(service)
    }
}
