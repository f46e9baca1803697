//! Keeps the instances of a pooled service for reuse.
//!
//! An instance is on loan for as long as any user has a clone of its `Arc`. Users therefore never
//! return an instance explicitly. The pool finds an idle instance by reading reference counts.

use std::collections::VecDeque;
use std::sync::atomic::{Ordering, fence};

use parking_lot::Mutex;

use super::{DisposalGroup, Instance, Store};
use crate::error::Result;
use crate::lifetime::Outcome;

/// The greatest number of surplus instances (those beyond a pool's maximum size) that one search for
/// an idle instance checks. The next search continues where the last one stopped. The limit keeps the
/// cost of a resolve constant, however many instances are on loan.
const SURPLUS_PROBES: usize = 16;

/// The reusable instances of one pooled service.
pub(crate) struct Pool {
    /// The number of instances that the pool keeps for reuse. More may be on loan at one time.
    max: usize,
    /// Returns the strong count of the `Arc` that users of an instance receive.
    count_references: fn(&Instance) -> usize,
    /// The strong count of an instance that no user has: one reference from the pool, and one from
    /// each of the instance's pending dispose hooks.
    idle_references: usize,
    members: Mutex<Members>,
}

/// The instances that a pool tracks, whether they are idle or on loan.
#[derive(Default)]
struct Members {
    /// The instances that the pool keeps for reuse, up to the pool's maximum size.
    kept: Vec<Member>,
    /// The instances beyond the pool's maximum size that have a disposal group. The pool tracks them
    /// in order to run their dispose hooks once they are idle.
    surplus: VecDeque<Member>,
}

/// One instance in a pool.
struct Member {
    instance: Instance,
    /// The group with the dispose hooks of the instance and of the transients built for it.
    group: Option<DisposalGroup>,
    /// Whether disposing the instance needs an async hook, which only the container's close can run.
    /// Such an instance is reused even when it is surplus, so that idle instances do not pile up.
    has_async_hooks: bool,
}

/// An idle instance that has been removed from a pool, and what to do with that instance.
enum Idle {
    /// The instance is to be lent again, if its recycle hook succeeds.
    Reusable(Member),
    /// The pool is full, so the instance is to be disposed.
    Excess(Member),
}

impl Pool {
    /// Creates an empty pool that keeps up to `max` instances, for a service that has
    /// `dispose_hooks` dispose hooks.
    pub fn new(max: usize, dispose_hooks: usize, count_references: fn(&Instance) -> usize) -> Self {
        Self {
            max,
            count_references,
            idle_references: 1 + dispose_hooks,
            members: Mutex::default(),
        }
    }

    /// Returns an idle instance for reuse, or `None` if the caller must build a new instance.
    ///
    /// Each candidate is first passed to `recycle`. The search calls `dispose` for the candidates
    /// that `recycle` rejects, and for the idle instances that the pool has no room for.
    pub fn check_out(
        &self,
        store: &Store,
        recycle: impl Fn(&Instance) -> Result<()>,
        dispose: impl Fn(DisposalGroup, Outcome),
    ) -> Option<Instance> {
        // The member is out of the pool while its hooks run. So no other thread can take it, the
        // pool's lock is not held, and a panic in `recycle` discards the member.
        while let Some(idle) = self.take_idle() {
            // A close runs the dispose hooks, which releases their references. An instance that is on
            // loan can then look idle, so the store is checked after the count has been read.
            if !store.is_open() {
                return None;
            }
            let (member, outcome) = match idle {
                Idle::Reusable(member) => {
                    if recycle(&member.instance).is_ok() {
                        // Clone first, so that the member no longer looks idle when it is put back.
                        let instance = member.instance.clone();
                        self.put(member);
                        return Some(instance);
                    }
                    (member, Outcome::Failed)
                }
                Idle::Excess(member) => (member, Outcome::Success),
            };
            if let Some(group) = member.group {
                dispose(group, outcome);
            }
        }
        None
    }

    /// Adds a newly built instance to the pool. `group` identifies the instance's dispose hooks in
    /// `store`.
    pub fn add(&self, store: &Store, instance: Instance, group: Option<DisposalGroup>) {
        let has_async_hooks = group.is_some_and(|group| store.is_awaited(group));
        self.put(Member { instance, group, has_async_hooks });
    }

    /// Inserts a member into the pool. If the pool is full, the member is tracked as surplus, or is
    /// forgotten if there is nothing to dispose.
    fn put(&self, member: Member) {
        let mut members = self.members.lock();
        if members.kept.len() < self.max {
            members.kept.push(member);
        } else if member.group.is_some() {
            members.surplus.push_back(member);
        }
    }

    /// Removes an idle member from the pool. Surplus members are checked first, so that they are
    /// disposed even while the pool has other idle members.
    fn take_idle(&self) -> Option<Idle> {
        let mut members = self.members.lock();
        let Members { kept, surplus } = &mut *members;
        for _ in 0..surplus.len().min(SURPLUS_PROBES) {
            let member = surplus.pop_front()?;
            if !self.is_idle(&member) {
                surplus.push_back(member);
            } else if member.has_async_hooks || kept.len() < self.max {
                return Some(Idle::Reusable(member));
            } else {
                return Some(Idle::Excess(member));
            }
        }
        let position = kept.iter().rposition(|member| self.is_idle(member))?;
        Some(Idle::Reusable(kept.remove(position)))
    }

    /// Returns whether no user has a reference to the member's instance.
    fn is_idle(&self, member: &Member) -> bool {
        let references = (self.count_references)(&member.instance);
        // `Arc::strong_count` is a relaxed load. This fence pairs with the release in the last
        // borrower's drop of its `Arc`, so that the next borrower sees that borrower's writes.
        fence(Ordering::Acquire);
        references == self.idle_references
    }
}
