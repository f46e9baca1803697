//! Building an instance once, however many callers ask for it.
//!
//! A key's slot is in one of three states, and changes only under the store's lock:
//!
//! - **Vacant.** There is no slot. The next caller claims it, unless the store has begun to close.
//! - **Claimed.** The slot is empty, and exactly one [`Claim`] for it exists. Other callers wait.
//! - **Filled.** The slot holds the instance, until it is removed or the store has closed.
//!
//! A claim ends by filling its slot or, when dropped by an error, a panic or a cancelled future, by
//! making it vacant again. Waiters sign up under the same lock, so none is missed. Filling wakes them
//! all. A future that fails wakes one, which claims the slot in its turn, so that each try costs one poll.

use futures_util::future::BoxFuture;

use super::locked_state::unlock_and_wake;
use super::waiting::{Waiters, Watch};
use super::{Instance, Store};
use crate::error::{Error, Result};
use crate::stack::{Epoch, Frame, OriginFrame, ServiceId, errors};

pub(crate) enum Found<'a> {
    Filled(Instance),
    /// The caller is to build it.
    Claimed(Claim<'a>),
}

/// The sole right to fill a slot.
pub(crate) struct Claim<'a> {
    store: &'a Store,
    key: ServiceId,
}

/// What a slot looked like a moment ago.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    Vacant,
    Claimed { suspends: bool },
    Filled,
}

impl Store {
    /// Reads the instance under `key` or claims its slot, waiting if somebody else is building it.
    /// `frame` is the step that the builder has on its trail meanwhile.
    // Inlining this, with the other steps of filling a slot, makes a request some 15% quicker.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn find(&self, key: ServiceId, frame: Frame, origin: &[OriginFrame]) -> Result<Found<'_>> {
        match self.try_find(key, false) {
            Some(found) => Ok(found),
            None => self.find_after_waiting(key, frame, origin),
        }
    }

    #[cold]
    fn find_after_waiting(
        &self,
        key: ServiceId,
        frame: Frame,
        origin: &[OriginFrame],
    ) -> Result<Found<'_>> {
        loop {
            self.block_while_claimed(key, frame, origin)?;
            if let Some(found) = self.try_find(key, false) {
                return Ok(found);
            }
        }
    }

    /// Reads the instance under `key`, or claims its slot. Gives nothing if the slot is claimed, or is vacant
    /// and cannot be claimed any more.
    /// `suspends` tells whether the caller would await while it holds the claim.
    // Inlining this, with the other steps of filling a slot, makes a request some 15% quicker.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn try_find(&self, key: ServiceId, suspends: bool) -> Option<Found<'_>> {
        let slots = &mut self.state.lock().slots;
        match slots.search(key) {
            Ok(slot) => slot.instance.clone().map(Found::Filled),
            Err(_) if !self.is_open() => None,
            Err(vacancy) => {
                slots.insert(vacancy, key).suspends = suspends;
                Some(Found::Claimed(Claim { store: self, key }))
            }
        }
    }

    #[cold]
    fn block_while_claimed(
        &self,
        key: ServiceId,
        frame: Frame,
        origin: &[OriginFrame],
    ) -> Result<()> {
        self.watch(key, frame)?.map_or(Ok(()), |watch| watch.block(origin))
    }

    /// What an async caller does when [`try_find`](Self::try_find) gives nothing.
    pub fn wait_while_claimed<'a>(
        &'a self,
        key: ServiceId,
        frame: Frame,
        origin: &'a [OriginFrame],
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let Some(watch) = self.watch(key, frame)? else { return Ok(()) };
            watch.wait(origin).await
        })
    }

    /// The right to wait for the slot, if it is still claimed.
    fn watch(&self, key: ServiceId, frame: Frame) -> Result<Option<Watch>> {
        let mut state = self.state.lock();
        if !self.is_open() {
            drop(state);
            return Err(errors::closed());
        }
        let claimed = state.slots.get(key).filter(|slot| slot.instance.is_none());
        let suspends = claimed.map(|slot| slot.suspends);
        Ok(suspends.map(|it| state.watch(key, frame, it)))
    }

    /// Fills a vacant slot with a ready instance, and tells whether it was vacant.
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
            self.block_while_claimed(key, key.into(), &[])?;
        }
    }

    pub fn peek(&self, key: ServiceId) -> Option<Instance> {
        self.state.lock().slots.get(key)?.instance.clone()
    }

    #[inline]
    pub fn progress(&self, key: ServiceId) -> Progress {
        match self.state.lock().slots.get(key) {
            None => Progress::Vacant,
            Some(slot) if slot.instance.is_some() => Progress::Filled,
            Some(slot) => Progress::Claimed { suspends: slot.suspends },
        }
    }

    /// What is being built.
    pub fn claimed(&self) -> Vec<ServiceId> {
        self.state.lock().slots.claimed()
    }

    /// Makes a slot vacant, and returns what was in it.
    pub fn remove(&self, key: ServiceId) -> Option<Instance> {
        let mut state = self.state.lock();
        let instance = state.slots.remove(key);
        unlock_and_wake(state, key);
        instance
    }
}

impl Claim<'_> {
    /// Fills the slot, and gives the instance back to be handed out. That fails if the store has begun
    /// to close meanwhile.
    // Inlining this, with the other steps of filling a slot, makes a request some 15% quicker.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn fill(self, instance: Instance) -> Result<Instance> {
        let mut state = self.store.state.lock();
        let Some(slot) = state.slots.get(self.key).filter(|_| self.store.is_open()) else {
            drop(state);
            return Err(self.refuse(instance));
        };
        slot.instance.get_or_insert_with(|| instance.clone());
        unlock_and_wake(state, self.key);
        // Dropping the claim would make the slot vacant again.
        std::mem::forget(self);
        Ok(instance)
    }

    #[cold]
    fn refuse(self, instance: Instance) -> Error {
        drop((self, instance));
        errors::closed()
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let mut state = self.store.state.lock();
        let suspends = state.slots.get(self.key).is_some_and(|slot| slot.suspends);
        state.slots.remove(self.key);
        if self.key.is_cached() {
            state.rare().last_failures.insert(self.key, Epoch::after_failure());
        }
        // A thread may be blocked on a builder that does not suspend, and cannot wait for a future to
        // pass the wake-up on.
        let waiters = state.rare.as_ref().and_then(|rare| rare.waiters.get(&self.key));
        match waiters.filter(|_| suspends).and_then(Waiters::next_in_line) {
            Some(next) => {
                drop(state);
                next.notify(1);
            }
            None => unlock_and_wake(state, self.key),
        }
    }
}
