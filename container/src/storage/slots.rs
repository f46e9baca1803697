//! Building an instance once, however many callers ask for it.
//!
//! A key's slot is in one of three states, and changes only under the store's lock:
//!
//! - **Vacant.** There is no slot. The next caller claims it, unless the store has begun to close.
//! - **Claimed.** The slot is empty, and exactly one [`Claim`] for it exists. Other callers wait.
//! - **Filled.** The slot holds the instance, until it is removed or the store has closed.
//!
//! A claim ends by filling its slot or, when dropped by an error, a panic or a cancelled future, by
//! making it vacant again. Either way it wakes the waiters. They sign up under the same lock, so
//! none is missed.

use std::mem::ManuallyDrop;

use futures_util::future::BoxFuture;

use super::slot_table::{Slot, SlotTable};
use super::waiting::Watch;
use super::{Instance, Store};
use crate::error::Result;
use crate::trail::{ServiceId, faults};

pub(crate) enum Found<'a> {
    Filled(Instance),
    /// The caller is to build it.
    Claimed(Claim<'a>),
}

/// The sole right to fill a slot.
pub(crate) struct Claim<'a> {
    store: &'a Store,
    key: ServiceId,
    position: usize,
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
    /// `work` is the step that the builder has on its trail meanwhile.
    pub fn find(&self, key: ServiceId, work: ServiceId, origin: &[ServiceId]) -> Result<Found<'_>> {
        loop {
            if let Some(found) = self.try_find(key, false) {
                return Ok(found);
            }
            self.block_while_claimed(key, work, origin)?;
        }
    }

    /// Gives nothing if the slot is claimed, or is vacant and cannot be claimed any more.
    /// `suspends` tells whether the caller would await while it holds the claim.
    #[inline]
    pub fn try_find(&self, key: ServiceId, suspends: bool) -> Option<Found<'_>> {
        let mut state = self.state.lock();
        state.slots.make_room();
        self.find_in(&mut state.slots, key, suspends)
    }

    /// [`try_find`](Self::try_find), which also gives nothing where it would have to wait or allocate.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn glance(&self, key: ServiceId) -> Option<Found<'_>> {
        self.state.at_once(
            #[inline(always)]
            |state| self.find_in(&mut state.slots, key, false),
        )
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find_in(&self, slots: &mut SlotTable, key: ServiceId, suspends: bool) -> Option<Found<'_>> {
        match slots.search(key)? {
            Ok(position) => slots.at(position, key)?.instance.clone().map(Found::Filled),
            Err(_) if self.is_closed() => None,
            Err(position) => {
                slots.insert(position, key)?.suspends = suspends;
                Some(Found::Claimed(Claim { store: self, key, position }))
            }
        }
    }

    #[cold]
    fn block_while_claimed(
        &self,
        key: ServiceId,
        work: ServiceId,
        origin: &[ServiceId],
    ) -> Result<()> {
        self.watch(key, work)?.map_or(Ok(()), |watch| watch.block(origin))
    }

    /// What an async caller does when [`try_find`](Self::try_find) gives nothing.
    pub fn wait_while_claimed<'a>(
        &'a self,
        key: ServiceId,
        work: ServiceId,
        origin: &'a [ServiceId],
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            let Some(watch) = self.watch(key, work)? else { return Ok(()) };
            watch.wait(origin).await
        })
    }

    /// The right to wait for the slot, if it is still claimed.
    fn watch(&self, key: ServiceId, work: ServiceId) -> Result<Option<Watch>> {
        let mut state = self.state.lock();
        if self.is_closed() {
            drop(state);
            return Err(faults::closed());
        }
        let claimed = state.slots.get(key).filter(|slot| slot.instance.is_none());
        let suspends = claimed.map(|slot| slot.suspends);
        Ok(suspends.map(|it| state.rare().waiters.entry(key).or_default().watch(work, it)))
    }

    /// Fills a vacant slot with a ready instance, and tells whether it was vacant.
    #[inline]
    pub fn fill_vacant(&self, key: ServiceId, instance: Instance) -> Result<bool> {
        loop {
            let mut state = self.state.lock();
            let slots = &mut state.slots;
            slots.make_room();
            match slots.search(key) {
                Some(Ok(position))
                    if slots.at(position, key).is_some_and(|it| it.instance.is_some()) =>
                {
                    return Ok(false);
                }
                Some(Err(position)) if !self.is_closed() => {
                    slots.insert(position, key).expect("it has room").instance = Some(instance);
                    return Ok(true);
                }
                _ => drop(state),
            }
            self.block_while_claimed(key, key, &[])?;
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

    /// Makes a slot vacant.
    pub fn remove(&self, key: ServiceId) {
        let mut state = self.state.lock();
        let released = (state.slots.remove(key), state.take_waiters(key));
        drop(state);
        drop(released);
    }
}

impl Claim<'_> {
    /// Fails if the store has begun to close meanwhile. The instance must then not be handed out.
    #[inline]
    pub fn fill(self, instance: Instance) -> Result<()> {
        let Some(instance) = self.fill_at_once(instance) else {
            std::mem::forget(self);
            return Ok(());
        };
        self.fill_with_care(instance)
    }

    /// Gives the instance back if there is anything to take care of. Otherwise the claim has ended, and
    /// must not be dropped.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn fill_at_once(&self, instance: Instance) -> Option<Instance> {
        let mut instance = ManuallyDrop::new(Some(instance));
        self.store.state.at_once(
            #[inline(always)]
            |state| {
                if self.store.is_closed() || state.rare.is_some() {
                    return None;
                }
                let Slot { instance: empty @ None, .. } =
                    state.slots.at(self.position, self.key)?
                else {
                    return None;
                };
                *empty = instance.take();
                Some(())
            },
        );
        ManuallyDrop::into_inner(instance)
    }

    /// The slot may have moved, the store may have begun to close, and others may be waiting.
    #[inline(never)]
    fn fill_with_care(self, instance: Instance) -> Result<()> {
        let mut state = self.store.state.lock();
        let Some(slot) = state.slots.get(self.key).filter(|_| !self.store.is_closed()) else {
            drop(state);
            drop((self, instance));
            return Err(faults::closed());
        };
        slot.instance = Some(instance);
        let waiters = state.take_waiters(self.key);
        drop(state);
        std::mem::forget(self);
        drop(waiters);
        Ok(())
    }
}

impl Drop for Claim<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.store.remove(self.key);
    }
}
