//! Pooled instances. One is on loan for as long as anybody holds its `Arc`, so nothing has to be
//! handed back, and finding an idle one means looking at reference counts.

use std::collections::VecDeque;
use std::sync::atomic::{Ordering, fence};

use parking_lot::Mutex;

use super::{DisposalGroup, Instance, Store};
use crate::error::Result;
use crate::lifetime::Outcome;

/// A search of the surplus gives up after this many in a row are on loan, and the next one goes on
/// from there. So a loan costs no more however many others are out.
const SURPLUS_PROBES: usize = 16;

pub(crate) struct Pool {
    max: usize,
    count_references: fn(&Instance) -> usize,
    /// The holders of an idle instance: the pool, and each dispose hook.
    idle_references: usize,
    members: Mutex<Members>,
}

#[derive(Default)]
struct Members {
    kept: Vec<Member>,
    /// The instances beyond `max` that have hooks to run once they are idle.
    surplus: VecDeque<Member>,
}

struct Member {
    instance: Instance,
    group: Option<DisposalGroup>,
    /// Only closing can run its hooks then. Reusing it meanwhile bounds the pool.
    has_async_hooks: bool,
}

impl Pool {
    pub fn new(max: usize, dispose_hooks: usize, count_references: fn(&Instance) -> usize) -> Self {
        Self {
            max,
            count_references,
            idle_references: 1 + dispose_hooks,
            members: Mutex::default(),
        }
    }

    /// Disposes idle surplus, and lends an idle instance that `recycle` accepts, if there is one.
    pub fn check_out(
        &self,
        store: &Store,
        recycle: impl Fn(&Instance) -> Result<()>,
        dispose: impl Fn(DisposalGroup, Outcome),
    ) -> Option<Instance> {
        // The member is out of the pool while the hook runs, so a panic there discards it too.
        // Closing runs the hooks, after which the count no longer tells who is idle.
        while let Some((member, is_wanted)) = self.take_idle().filter(|_| store.is_open()) {
            if is_wanted && recycle(&member.instance).is_ok() {
                let instance = member.instance.clone();
                self.put(member);
                return Some(instance);
            }
            let outcome = if is_wanted { Outcome::Failed } else { Outcome::Success };
            member.group.into_iter().for_each(|it| dispose(it, outcome));
        }
        None
    }

    pub fn add(&self, store: &Store, instance: Instance, group: Option<DisposalGroup>) {
        let has_async_hooks = group.is_some_and(|group| store.is_awaited(group));
        self.put(Member { instance, group, has_async_hooks });
    }

    fn put(&self, member: Member) {
        let mut members = self.members.lock();
        if members.kept.len() < self.max {
            members.kept.push(member);
        } else if member.group.is_some() {
            members.surplus.push_back(member);
        }
    }

    /// An idle member, and whether it is to be lent rather than disposed.
    fn take_idle(&self) -> Option<(Member, bool)> {
        let is_idle = |member: &Member| {
            let is_idle = (self.count_references)(&member.instance) == self.idle_references;
            // Pairs with the release in the last borrower's drop, so that its writes are seen.
            fence(Ordering::Acquire);
            is_idle
        };
        let Members { kept, surplus } = &mut *self.members.lock();
        for _ in 0..surplus.len().min(SURPLUS_PROBES) {
            let member = surplus.pop_front()?;
            if is_idle(&member) {
                let is_wanted = member.has_async_hooks || kept.len() < self.max;
                return Some((member, is_wanted));
            }
            surplus.push_back(member);
        }
        Some((kept.remove(kept.iter().rposition(is_idle)?), true))
    }
}
