//! Pooled instances. One is on loan for as long as anybody holds its `Arc`, so nothing has to be
//! handed back.

use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use super::{Outcome, Owner, Ticket};
use crate::error::Result;
use crate::sync::Mutex;

pub(crate) struct Pool<T: ?Sized> {
    max: usize,
    /// The strong count of an idle instance: the pool's reference, and one for each dispose hook.
    idle_count: usize,
    members: Mutex<Vec<Member<T>>>,
}

struct Member<T: ?Sized> {
    instance: Arc<T>,
    /// An instance with hooks to run is tracked even beyond `max`, until it is idle.
    ticket: Option<Ticket>,
    /// Its hooks await, so only closing can run them. Reusing it meanwhile bounds the pool.
    is_pinned: bool,
}

impl<T: ?Sized> Pool<T> {
    pub fn new(max: usize, dispose_hooks: usize) -> Self {
        Self { max, idle_count: 1 + dispose_hooks, members: Mutex::default() }
    }

    /// Lends an idle instance that `recycle` accepts, if there is one.
    pub fn lend(&self, owner: &Owner, recycle: impl Fn(&T) -> Result<()>) -> Option<Arc<T>> {
        let discard = |member: Member<T>, outcome| {
            member.ticket.into_iter().for_each(|it| owner.retire(it, outcome))
        };
        while let Some(surplus) = self.take_idle(true) {
            discard(surplus, Outcome::Success);
        }
        // The member is out of the pool while the hook runs, so a panic there discards it too.
        // Closing runs the hooks, after which the count no longer tells who is idle.
        while let Some(member) = self.take_idle(false).filter(|_| !owner.is_closed()) {
            if recycle(&member.instance).is_ok() {
                let instance = member.instance.clone();
                self.put(member);
                return Some(instance);
            }
            discard(member, Outcome::Failed);
        }
        None
    }

    pub fn admit(&self, owner: &Owner, instance: &Arc<T>, ticket: Option<Ticket>) {
        let is_pinned = ticket.is_some_and(|ticket| owner.has_async(ticket));
        self.put(Member { instance: instance.clone(), ticket, is_pinned });
    }

    fn put(&self, member: Member<T>) {
        let mut members = self.members.lock();
        if members.len() < self.max || member.ticket.is_some() {
            members.push(member);
        }
    }

    fn take_idle(&self, only_surplus: bool) -> Option<Member<T>> {
        let mut members = self.members.lock();
        if only_surplus && members.len() <= self.max {
            return None;
        }
        let is_idle = |it: &Member<T>| Arc::strong_count(&it.instance) == self.idle_count;
        let position =
            members.iter().rposition(|it| is_idle(it) && !(only_surplus && it.is_pinned))?;
        // Pairs with the release in the last borrower's drop, so that its writes are seen.
        fence(Ordering::Acquire);
        Some(members.remove(position))
    }
}
