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

/// The maximum number of surplus instances that a pool checks in one search for an idle instance. A
/// surplus instance is an extra instance that was built while the pool was full. The limit keeps
/// the cost of a resolve constant, however many instances are in use.
// The next search continues where the previous search stopped.
const SURPLUS_PROBES: usize = 16;

/// The reusable instances of one pooled service.
pub(crate) struct Pool {
    /// The maximum number of instances that the pool keeps for reuse. This does not limit how many
    /// instances can be in use at the same time.
    max: usize,
    /// A function that returns the strong count of the `Arc` that users receive for a pooled
    /// instance. The pool reads this count to tell whether the instance is still in use.
    count_references: fn(&Instance) -> usize,
    /// The strong count at which an instance is idle, meaning that no user has a reference to it.
    /// The pool owns one reference, and each of the instance's pending dispose hooks owns another.
    idle_references: usize,
    members: Mutex<Members>,
}

/// The instances that a pool tracks, both idle and in use.
#[derive(Default)]
struct Members {
    /// The instances that the pool keeps for reuse, up to the pool's maximum size.
    kept: Vec<Member>,
    /// The instances that were built while the pool was full, and that need cleanup. The pool
    /// tracks these instances so that it can run their dispose hooks once they are idle.
    surplus: VecDeque<Member>,
}

/// One instance in a pool.
struct Member {
    instance: Instance,
    /// Identifies the dispose hooks to run when the pool discards this instance. They include the
    /// hooks of the transient services that were built as its dependencies.
    group: Option<DisposalGroup>,
    /// Whether the instance or one of its transient dependencies has an async dispose hook. The
    /// pool cannot run an async hook, so such an instance lives until the container closes.
    // The instance is reused even when the pool is over its maximum size, so that idle instances do
    // not pile up.
    has_async_hooks: bool,
}

/// An idle instance that has been removed from a pool, with the decision to reuse or dispose it.
enum Idle {
    /// The instance will be handed out again, provided that its recycle hook succeeds.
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
    /// The callback `recycle` prepares an idle instance for its next user. If that fails, the
    /// instance is discarded and another is tried. This method also discards idle instances that
    /// exceed the pool's maximum size, which were built when demand was high. The callback
    /// `dispose` runs the dispose hooks of each discarded instance.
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

    /// Adds an instance to the pool for reuse. If the pool is full, an instance with dispose hooks
    /// goes on an overflow list instead. Once idle, that instance can be disposed, or reused if
    /// there is room by then. An instance without dispose hooks is not added to a full pool at all.
    fn put(&self, member: Member) {
        let mut members = self.members.lock();
        if members.kept.len() < self.max {
            members.kept.push(member);
        } else if member.group.is_some() {
            members.surplus.push_back(member);
        }
    }

    /// Removes an instance that is not in use from the pool. Returns the instance with the decision
    /// to reuse or dispose it, or `None` if the search finds no such instance.
    fn take_idle(&self) -> Option<Idle> {
        // The surplus instances, which were built while the pool was full, are checked first.
        // Otherwise they would never be disposed while the pool had other idle instances.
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

    /// Returns whether a pooled instance is idle, meaning that no user has a reference to it.
    fn is_idle(&self, member: &Member) -> bool {
        let references = (self.count_references)(&member.instance);
        // `Arc::strong_count` is a relaxed load. This fence pairs with the release in the last
        // borrower's drop of its `Arc`, so that the next borrower sees that borrower's writes.
        fence(Ordering::Acquire);
        references == self.idle_references
    }
}
