//! Questions about the dispose hooks that a store has yet to run.

use super::{Disposal, Phase, Store, StoreState};
use crate::sorting::sort_by_number;
use crate::stack::ServiceId;

impl Store {
    /// Whether a close would begin at once, and run only sync hooks.
    pub fn can_close_in_place(&self) -> bool {
        let state = self.state.lock();
        state.close_lock_holder.is_none() && state.awaited_service(self.phase()).is_none()
    }

    /// Whether an async hook is due, or is in progress.
    pub fn has_async_hook(&self) -> bool {
        let state = self.state.lock();
        let is_in_hook = state
            .close_lock_holder
            .as_ref()
            .is_some_and(|it| it.suspends && it.disposing.is_some());
        is_in_hook || state.awaited_service(self.phase()).is_some()
    }

    /// Whether a close has come to an instance of this service.
    pub fn has_disposed(&self, service: ServiceId) -> bool {
        let mut state = self.state.lock();
        let recent = std::mem::take(&mut state.disposed);
        state.rare().disposed.extend(recent);
        state.rare().disposed.contains(&service) || self.phase().is_over()
    }

    /// The service whose hook a close is running.
    pub fn disposing(&self) -> Option<ServiceId> {
        self.state.lock().close_lock_holder.as_ref()?.disposing
    }

    /// The services whose hooks have yet to begin, the next one first.
    pub fn undisposed(&self) -> Vec<ServiceId> {
        let mut all: Vec<_> = self.state.lock().all_disposals().map(|it| it.service).collect();
        all.reverse();
        all
    }
}

impl StoreState {
    pub(crate) fn all_disposals(&self) -> impl Iterator<Item = &Disposal> {
        let groups = self.rare.iter().flat_map(|rare| rare.groups.values());
        self.disposals.iter().chain(groups.flat_map(|members| &members.disposals))
    }

    /// The service of some async hook that is due, if there is one.
    #[inline]
    pub fn awaited_service(&self, phase: Phase) -> Option<ServiceId> {
        let may_succeed = self.first_failure.is_none() || phase == Phase::AfterSuccess;
        let is_awaited =
            |hook: &&Disposal| hook.kind.is_async && (may_succeed || !hook.kind.follows_success);
        let awaited = match self.rare {
            None => self.disposals.iter().find(is_awaited),
            Some(_) => self.all_disposals().find(is_awaited),
        };
        awaited.map(|it| it.service)
    }

    /// Puts the hooks of all groups among the others.
    #[cold]
    pub(crate) fn ungroup(&mut self) {
        let Some(rare) = self.rare.as_mut().filter(|rare| !rare.groups.is_empty()) else { return };
        for (_, members) in rare.groups.drain() {
            self.disposals.extend(members.disposals);
        }
        sort_by_number(&mut self.disposals, |disposal| disposal.age);
    }
}
