//! Opening scopes and calling handles on many threads, without all of them writing to the same memory.
//!
//! A scope or a call must keep its container alive, and one reference count for that would pass between the
//! processors each time. So a container has several **lanes**, each with a count of its own,
//! and a thread always takes the same one.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use crate::background::PollerGuard;
use crate::engine::{Held, Root};

pub(super) const LANES: usize = 8;

#[repr(align(128))]
pub(crate) struct Lane {
    pub root: Held<Root>,
    pub index: usize,
}

/// What a new scope needs. Its state keeps the lane, and its handles keep the `PollerGuard`.
#[derive(Clone)]
pub(crate) struct Pass {
    pub lane: Arc<Lane>,
    pub poller_guard: Arc<PollerGuard>,
}

/// What the clones of a `Container` hold.
pub(crate) struct Lanes([Pass; LANES]);

/// A weak hold on a container's lanes.
pub(crate) struct WeakLanes {
    pub root: Weak<Root>,
    all: Weak<Lanes>,
    passes: Vec<(Weak<Lane>, Weak<PollerGuard>)>,
}

#[inline]
fn lane_of_thread() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static INDEX: usize = NEXT.fetch_add(1, Ordering::Relaxed));
    INDEX.with(|index| index % LANES)
}

impl Lane {
    pub fn new(root: Held<Root>, index: usize) -> Arc<Self> {
        Arc::new(Self { root, index })
    }
}

impl Pass {
    fn new(root: &Held<Root>, index: usize) -> Self {
        let poller_guard = Arc::new(PollerGuard::new(&root.background));
        Self { lane: Lane::new(root.clone(), index), poller_guard }
    }
}

impl Lanes {
    pub fn of(root: &Held<Root>) -> Arc<Self> {
        if let Some(lanes) = root.weak_lanes.get().and_then(|it| it.all.upgrade()) {
            return lanes;
        }
        root.containers.fetch_add(1, Ordering::AcqRel);
        let lanes = Arc::new(Self(std::array::from_fn(|index| Pass::new(root, index))));
        let weak = |pass: &Pass| (Arc::downgrade(&pass.lane), Arc::downgrade(&pass.poller_guard));
        let (all, passes) = (Arc::downgrade(&lanes), lanes.0.iter().map(weak).collect());
        root.weak_lanes
            .get_or_init(|| Arc::new(WeakLanes { root: Arc::downgrade(root), all, passes }));
        lanes
    }

    pub fn root(&self) -> &Held<Root> {
        &self.0[0].lane.root
    }

    #[inline]
    pub fn pass(&self) -> Pass {
        self.0[lane_of_thread()].clone()
    }
}

impl Drop for Lanes {
    fn drop(&mut self) {
        self.root().containers.fetch_sub(1, Ordering::AcqRel);
    }
}

impl WeakLanes {
    pub fn of(root: &Arc<Root>) -> Arc<Self> {
        let without_lanes =
            || Self { root: Arc::downgrade(root), all: Weak::new(), passes: Vec::new() };
        root.weak_lanes.get().cloned().unwrap_or_else(|| Arc::new(without_lanes()))
    }

    /// The calling thread's lane, unless the lanes have gone.
    #[inline]
    pub fn lane(&self) -> Option<Arc<Lane>> {
        self.passes.get(lane_of_thread())?.0.upgrade()
    }

    /// The lanes go with the last `Container`, but a scope or child may still keep the container.
    #[inline]
    pub fn pass(&self) -> Option<Pass> {
        let index = lane_of_thread();
        let usual = self.passes.get(index).and_then(|(lane, poller_guard)| {
            Some(Pass { lane: lane.upgrade()?, poller_guard: poller_guard.upgrade()? })
        });
        usual.or_else(|| Some(Pass::new(&Held::try_new(self.root.upgrade()?).ok()?, index)))
    }
}
