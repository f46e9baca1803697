//! What a close waits for before it begins: hooks that are running inside the store's owner.
//!
//! A hold has the id of the store whose hooks they are. That id is on the trail while one runs, so a
//! close that such a hook calls can tell, and does not wait for itself.

use super::waiting::Watch;
use super::{State, Store};
use crate::trail::{self, ServiceId};

impl Store {
    /// `suspends` tells whether the hooks are polled by a future, which no thread may block on.
    pub fn hold(&self, inside: ServiceId, suspends: bool) {
        let mut state = self.state.lock();
        let hold = state.rare().holds.entry(inside).or_default();
        *hold = (hold.0 + 1, hold.1 || suspends);
    }

    pub fn release(&self, inside: ServiceId) {
        let mut state = self.state.lock();
        let holds = &mut state.rare().holds;
        match holds.get_mut(&inside) {
            Some((count @ 2.., _)) => return *count -= 1,
            _ => holds.remove(&inside),
        };
        let waiters = state.take_waiters(inside);
        drop(state);
        drop(waiters);
    }

    /// The right to wait for some hold, if there is one.
    pub fn watch_hold(&self) -> Option<Watch> {
        self.state.lock().watch_hold()
    }

    /// The right to wait for a close of this store that somebody else has under way.
    pub fn watch_closer(&self) -> Option<Watch> {
        let id = ServiceId::of(self);
        (!trail::steps().contains(&id)).then(|| self.state.lock().watch_closer(id))?
    }
}

impl State {
    #[cold]
    pub(super) fn watch_hold(&mut self) -> Option<Watch> {
        let (rare, steps) = (self.rare.as_mut()?, trail::steps());
        let (&id, &(_, suspends)) = rare.holds.iter().find(|(id, _)| !steps.contains(id))?;
        Some(rare.waiters.entry(id).or_default().watch(id, suspends))
    }

    #[inline]
    pub(super) fn watch_closer(&mut self, id: ServiceId) -> Option<Watch> {
        let suspends = self.closer_suspends?;
        Some(self.rare().waiters.entry(id).or_default().watch(id, suspends))
    }
}
