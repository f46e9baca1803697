//! What a hook can reach: whatever is built and not yet disposed. A dispose hook builds nothing, and an
//! `after_success` hook builds only singletons.

use crate::engine::{Context, Producer, Root};
use crate::error::Result;
use crate::lifetime::Lifetime;
use crate::storage::{Instance, Phase};
use crate::trail::{self, ServiceId, faults};

impl Context<'_> {
    /// Whether this thread is running a hook of the close.
    pub(crate) fn is_in_hook(&self) -> bool {
        trail::contains(self.store().closing())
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
    pub(crate) fn reach(&self, producer: &Producer) -> Result<Instance> {
        if let Some(container) = self.after_success(producer) {
            return container.call(producer, None);
        }
        let mut thread = None;
        let is_there = producer.lifetime.is_stable() && self.may_reach(producer);
        let home = is_there.then(|| producer.home(self, &mut thread).ok()).flatten();
        home.and_then(|home| home.store().peek(producer.id)).ok_or_else(faults::closed)
    }

    /// [`reach`](Self::reach) for what a `Lazy` remembers in `slot`.
    #[cold]
    pub(crate) fn reach_remembered(
        &self,
        producer: &Producer,
        slot: ServiceId,
    ) -> Result<Instance> {
        self.store().peek(slot).filter(|_| self.may_reach(producer)).ok_or_else(faults::closed)
    }

    fn may_reach(&self, producer: &Producer) -> bool {
        let service = producer.undecorated;
        let owner = match producer.lifetime.outlives_scopes() {
            true => &Root::home_of(self.root, service).store,
            false => self.store(),
        };
        let status = self.store().status();
        status.has_closer && status.phase.is_running_hooks() && !owner.has_disposed(service)
    }
}
