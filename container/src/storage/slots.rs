//! Makes sure that a cached instance is built only once, however many callers ask for it together.
//!
//! A **slot** is the cache entry of one service. It is in one of three states, and changes state only
//! under the store's lock:
//!
//! - **Vacant.** The table has no entry. The next caller claims the slot, if the store is still open.
//! - **Claimed.** The entry has no instance, and exactly one [`Claim`] for it exists. The caller with
//!   the claim builds the instance, and other callers wait.
//! - **Filled.** The entry has the instance, until it is removed or the store has closed.
//!
//! A claim normally ends by filling its slot. After an error, a panic or a cancelled future, the claim
//! is dropped instead, which makes the slot vacant again.

// Waiters are added under the store's lock, so no wake-up is lost. Filling a slot wakes all its
// waiters. When a future fails to build the instance, only one waiter is woken, and that waiter
// claims the slot next. Each retry therefore costs one poll, however many callers are waiting.

use futures_util::future::BoxFuture;

use super::locked_state::unlock_and_wake;
use super::waiting::{Waiters, Watch};
use super::{Instance, Store};
use crate::error::{Error, Result};
use crate::stack::{Epoch, Frame, OriginFrame, ServiceId, errors};

/// The result of looking up a service in a store's cache.
pub(crate) enum Found<'a> {
    /// The instance had already been built.
    Filled(Instance),
    /// There was no instance. The caller now has the exclusive right to build and cache one.
    Claimed(Claim<'a>),
}

/// The exclusive right to build one service's instance and put it in a store's cache.
///
/// Other callers that need the service wait while the claim exists. Dropping the claim without
/// calling [`fill`](Self::fill) lets one of those callers try instead.
pub(crate) struct Claim<'a> {
    store: &'a Store,
    key: ServiceId,
}

/// A snapshot of whether a service's instance has been built in a store.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    /// The store has no instance, and nobody is building one.
    Vacant,
    /// Another caller is building the instance. `suspends` is true if that construction is async.
    Claimed { suspends: bool },
    /// The instance is in the store's cache.
    Filled,
}

impl Store {
    /// Returns the cached instance for `key`. If there is none, returns the exclusive right to
    /// build the instance. Blocks while another thread is building the instance, and returns a
    /// `Cycle` error if that wait would deadlock.
    // `frame` and `origin` are used only to detect deadlocks. `frame` identifies the construction
    // that this call may have to wait for. If the call comes through a handle such as `Lazy`,
    // `origin` lists the constructions that were in progress when that handle was created.
    //
    // Inlining this, with the other steps of filling a slot, makes a request some 15% quicker.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn find(&self, key: ServiceId, frame: Frame, origin: &[OriginFrame]) -> Result<Found<'_>> {
        match self.try_find(key, false) {
            Some(found) => Ok(found),
            None => self.find_after_waiting(key, frame, origin),
        }
    }

    /// Blocks until another caller has finished building the instance for `key`. Returns the
    /// instance, or the exclusive right to build it if that caller failed. This slow path of
    /// [`find`](Self::find) is a separate function so that it is not inlined into every caller.
    #[cold]
    fn find_after_waiting(
        &self,
        key: ServiceId,
        frame: Frame,
        origin: &[OriginFrame],
    ) -> Result<Found<'_>> {
        loop {
            // This returns an error if the store is no longer open, which ends the loop.
            self.block_while_claimed(key, frame, origin)?;
            // If the builder failed, another waiter may have claimed the slot first. Then wait again.
            if let Some(found) = self.try_find(key, false) {
                return Ok(found);
            }
        }
    }

    /// Looks up `key` without waiting. Returns the cached instance, or else the exclusive right to
    /// build that instance.
    ///
    /// Returns `None` if neither is available: another caller is building the instance, or the
    /// store no longer accepts new instances. Set `suspends` if the caller may await while it
    /// builds the instance.
    // Inlining this, with the other steps of filling a slot, makes a request some 15% quicker.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn try_find(&self, key: ServiceId, suspends: bool) -> Option<Found<'_>> {
        // Searching and inserting under one lock means that only one racing caller gets the claim.
        let mut state = self.state.lock();
        match state.slots.search(key) {
            Ok(slot) => slot.instance.clone().map(Found::Filled),
            // A close may have emptied the slot. Claiming it would build the service a second time.
            Err(_) if !self.is_open() => None,
            Err(vacancy) => {
                let slot = state.slots.insert(vacancy, key);
                slot.suspends = suspends;
                Some(Found::Claimed(Claim { store: self, key }))
            }
        }
    }

    /// Blocks until the caller that is building the instance for `key` succeeds or fails. Returns at
    /// once if nobody is building that instance.
    #[cold]
    fn block_while_claimed(
        &self,
        key: ServiceId,
        frame: Frame,
        origin: &[OriginFrame],
    ) -> Result<()> {
        let Some(watch) = self.watch_slot(key, frame)? else { return Ok(()) };
        watch.block(origin)
    }

    /// Waits until the caller that is building the instance for `key` succeeds or fails. An async
    /// caller awaits this after [`try_find`](Self::try_find) returns `None`, and then tries again.
    ///
    /// Fails with `Closed` if the store is no longer open, and with `Cycle` if the wait would deadlock.
    pub fn wait_while_claimed<'a>(
        &'a self,
        key: ServiceId,
        frame: Frame,
        origin: &'a [OriginFrame],
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let Some(watch) = self.watch_slot(key, frame)? else { return Ok(()) };
            watch.wait(origin).await
        })
    }

    /// Subscribes to the end of the construction of `key`, and returns a `Watch` that the caller
    /// can block on or await. Returns `None` if nobody is building that instance any more, and a
    /// `Closed` error if the store is no longer open.
    fn watch_slot(&self, key: ServiceId, frame: Frame) -> Result<Option<Watch>> {
        let mut state = self.state.lock();
        if !self.is_open() {
            // Creating an error logs it, which runs the user's subscriber, so unlock first.
            drop(state);
            return Err(errors::closed());
        }
        // The claim may have ended since the caller last looked, and no wake-up would then come. So
        // check again, under the same lock that adds the waiter.
        let Some(slot) = state.slots.get(key) else { return Ok(None) };
        if slot.instance.is_some() {
            return Ok(None);
        }
        let suspends = slot.suspends;
        Ok(Some(state.watch(key, frame, suspends)))
    }

    /// Caches an existing instance under `key`, unless the store already has an instance for that
    /// key. Returns whether the given instance was cached.
    pub fn fill_vacant(&self, key: ServiceId, instance: Instance) -> Result<bool> {
        loop {
            let mut state = self.state.lock();
            match state.slots.search(key) {
                Ok(slot) if slot.instance.is_some() => return Ok(false),
                Err(vacancy) if self.is_open() => {
                    state.slots.insert(vacancy, key).instance = Some(instance);
                    return Ok(true);
                }
                _ => drop(state),
            }
            // Either the store is not open, and this returns the error, or another caller has claimed
            // the slot. That caller may still fail, so wait for its result and then look again.
            self.block_while_claimed(key, key.into(), &[])?;
        }
    }

    /// Returns the cached instance for `key`, if there is one, without waiting or claiming the slot.
    pub fn peek(&self, key: ServiceId) -> Option<Instance> {
        self.state.lock().slots.get(key)?.instance.clone()
    }

    /// Returns whether the instance for `key` is cached, is being built, or is absent.
    #[inline]
    pub fn progress(&self, key: ServiceId) -> Progress {
        match self.state.lock().slots.get(key) {
            None => Progress::Vacant,
            Some(slot) if slot.instance.is_some() => Progress::Filled,
            Some(slot) => Progress::Claimed { suspends: slot.suspends },
        }
    }

    /// Returns the ids of the services that are being built for this store's cache, oldest first.
    pub fn claimed(&self) -> Vec<ServiceId> {
        self.state.lock().slots.claimed()
    }

    /// Removes the cache entry for `key`, and wakes the callers that are waiting for that entry.
    /// Returns the cached instance, so that the caller can drop the instance outside the store's
    /// lock.
    pub fn remove(&self, key: ServiceId) -> Option<Instance> {
        let mut state = self.state.lock();
        let instance = state.slots.remove(key);
        unlock_and_wake(state, key);
        instance
    }
}

impl Claim<'_> {
    /// Caches the newly built instance, wakes the callers that are waiting for it, and returns the
    /// instance. Returns a `Closed` error if the store began to close during the construction.
    // Inlining this, with the other steps of filling a slot, makes a request some 15% quicker.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn fill(self, instance: Instance) -> Result<Instance> {
        let mut state = self.store.state.lock();
        // The slot is looked up again, because the table may have been rebuilt since the claim.
        let slot = match state.slots.get(self.key) {
            Some(slot) if self.store.is_open() => slot,
            // The close may have disposed the instance or its dependencies, so nobody may receive it.
            _ => {
                // Dropping the claim takes the lock again, and dropping the instance runs user code.
                drop(state);
                return Err(self.refuse(instance));
            }
        };
        slot.instance.get_or_insert_with(|| instance.clone());
        unlock_and_wake(state, self.key);
        // Dropping the claim would make the slot vacant again.
        std::mem::forget(self);
        Ok(instance)
    }

    /// Rejects an instance whose construction finished after the store began to close. Gives up the
    /// right to cache the instance, drops the instance, and returns a `Closed` error.
    #[cold]
    fn refuse(self, instance: Instance) -> Error {
        drop(self);
        drop(instance);
        errors::closed()
    }
}

impl Drop for Claim<'_> {
    /// Removes the unfilled cache entry after a construction has failed, panicked or been
    /// cancelled, so that another caller can try to build the instance.
    fn drop(&mut self) {
        let mut state = self.store.state.lock();
        let was_async = state.slots.get(self.key).is_some_and(|slot| slot.suspends);
        state.slots.remove(self.key);

        // A handle created during this construction may outlive it. Record when the construction
        // ended, so that a wait through that handle is not mistaken for a deadlock with a retry.
        if self.key.is_cached() {
            state.rare().last_failures.insert(self.key, Epoch::after_failure());
        }

        // No thread blocks on an async builder, so all its waiters are futures. Waking one is enough:
        // that future claims the slot, or passes the wake-up on if it is dropped first.
        if was_async {
            let waiters = state.rare.as_ref().and_then(|rare| rare.waiters.get(&self.key));
            if let Some(event) = waiters.and_then(Waiters::event_if_any_waiting) {
                drop(state);
                event.notify(1);
                return;
            }
        }
        // The waiters of a sync builder may include blocked threads. A blocked thread cannot rely on a
        // future to pass the wake-up on, since it may be the thread that polls the future. Wake all.
        unlock_and_wake(state, self.key);
    }
}
