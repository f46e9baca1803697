//! Methods that report which dispose hooks a store has yet to run, and whether any of those hooks
//! is async. Callers use the answers to decide, for example, whether a scope can be closed without
//! an `await`.

use super::{Disposal, Phase, Store, StoreState};
use crate::sorting::sort_by_number;
use crate::stack::ServiceId;

impl Store {
    /// Returns whether the store could be closed right now without awaiting a hook. That is the
    /// case if no other close is in progress, and no async hook has to run.
    pub fn can_close_in_place(&self) -> bool {
        let state = self.state.lock();
        state.close_lock_holder.is_none() && state.awaited_service(self.phase()).is_none()
    }

    /// Returns whether an `await` might be needed to finish closing the store. That is the case if
    /// an async hook has yet to run, or if the store is being closed asynchronously and a hook is
    /// running now.
    pub fn has_async_hook(&self) -> bool {
        let state = self.state.lock();
        // The hook in progress has been removed from the store, so only the close lock shows it.
        let holder = state.close_lock_holder.as_ref();
        let is_in_hook = holder.is_some_and(|holder| holder.suspends && holder.disposing.is_some());
        is_in_hook || state.awaited_service(self.phase()).is_some()
    }

    /// Returns whether a close has begun to run the dispose hooks of `service`. Once the store has
    /// run all its hooks, every service counts as disposed.
    pub fn has_disposed(&self, service: ServiceId) -> bool {
        let mut state = self.state.lock();
        // A close only appends to a list, which is cheap. Moving the entries to a set here avoids a
        // linear search for each service that a hook resolves.
        let recently_disposed = std::mem::take(&mut state.disposed);
        let disposed = &mut state.rare().disposed;
        disposed.extend(recently_disposed);
        disposed.contains(&service) || self.phase().is_over()
    }

    /// Returns the service that is being disposed right now. Returns `None` unless the store is
    /// closing and is in the middle of running a hook.
    pub fn disposing(&self) -> Option<ServiceId> {
        self.state.lock().close_lock_holder.as_ref()?.disposing
    }

    /// Returns the services whose dispose hooks have yet to run, with one entry for each hook. Once
    /// a close has begun to run the hooks, the entries are in the order in which the hooks will
    /// run.
    pub fn undisposed(&self) -> Vec<ServiceId> {
        let mut services: Vec<_> =
            self.state.lock().all_disposals().map(|disposal| disposal.service).collect();
        services.reverse();
        services
    }
}

impl StoreState {
    /// Returns all the dispose hooks that the store has yet to run, including the hooks that are
    /// kept in separate groups for early disposal.
    pub(crate) fn all_disposals(&self) -> impl Iterator<Item = &Disposal> {
        let groups = self.rare.iter().flat_map(|rare| rare.groups.values());
        self.disposals.iter().chain(groups.flat_map(|members| &members.disposals))
    }

    /// Returns a service with an async hook that must be awaited in order to close this store.
    /// Returns `None` if closing would run only sync hooks.
    #[inline]
    pub fn awaited_service(&self, phase: Phase) -> Option<ServiceId> {
        // A failure skips the `after_success` hooks, unless they have already begun.
        let runs_after_success = self.first_failure.is_none() || phase == Phase::AfterSuccess;
        let is_awaited = |disposal: &&Disposal| {
            disposal.kind.is_async && (runs_after_success || !disposal.kind.follows_success)
        };
        let awaited = self.all_disposals().find(is_awaited);
        awaited.map(|disposal| disposal.service)
    }

    /// Gathers all pending dispose hooks into `self.disposals`, oldest first, so that closing the
    /// container or scope can run them together. Some hooks are kept in separate groups until this
    /// call, because they may have to run before closing. For example, a pooled instance's hooks
    /// run as soon as the pool discards that instance.
    #[cold]
    pub(crate) fn ungroup(&mut self) {
        let Some(rare) = &mut self.rare else { return };
        if rare.groups.is_empty() {
            return;
        }
        for (_, members) in rare.groups.drain() {
            self.disposals.extend(members.disposals);
        }
        sort_by_number(&mut self.disposals, |disposal| disposal.sequence);
    }
}
