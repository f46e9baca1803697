//! Opening scopes and calling handles on many threads, without all of them writing to the same memory.
//!
//! A scope or a call must keep its container alive, and one reference count for that would pass between the
//! processors each time. So a container has several **lanes**, each with a count of its own,
//! and a thread always takes the same one.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use crate::background::PollerGuard;
use crate::engine::owners::open_ref::OpenRef;
use crate::engine::owners::root::Root;

pub(crate) const SHARDS: usize = 8;

#[repr(align(128))]
pub(crate) struct Shard {
    pub root: OpenRef<Root>,
    pub index: usize,
}

/// What a new scope needs. Its state keeps the lane, and its handles keep the `PollerGuard`.
#[derive(Clone)]
pub(crate) struct ShardRef {
    pub shard: Arc<Shard>,
    pub poller_guard: Arc<PollerGuard>,
}

/// What the clones of a `Container` hold.
pub(crate) struct Shards([ShardRef; SHARDS]);

/// A weak hold on a container's lanes.
pub(crate) struct WeakShards {
    pub root: Weak<Root>,
    all: Weak<Shards>,
    shard_refs: Vec<(Weak<Shard>, Weak<PollerGuard>)>,
}

#[inline]
fn shard_of_thread() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static INDEX: usize = NEXT.fetch_add(1, Ordering::Relaxed));
    INDEX.with(|index| index % SHARDS)
}

impl Shard {
    pub fn new(root: OpenRef<Root>, index: usize) -> Arc<Self> {
        Arc::new(Self { root, index })
    }
}

impl ShardRef {
    fn new(root: &OpenRef<Root>, index: usize) -> Self {
        let poller_guard = Arc::new(PollerGuard::new(&root.background));
        Self { shard: Shard::new(root.clone(), index), poller_guard }
    }
}

impl Shards {
    pub fn of(root: &OpenRef<Root>) -> Arc<Self> {
        if let Some(shards) = root.weak_shards.get().and_then(|it| it.all.upgrade()) {
            return shards;
        }
        root.containers.fetch_add(1, Ordering::AcqRel);
        let shards = Arc::new(Self(std::array::from_fn(|index| ShardRef::new(root, index))));
        let weak = |shard_ref: &ShardRef| {
            (Arc::downgrade(&shard_ref.shard), Arc::downgrade(&shard_ref.poller_guard))
        };
        let (all, shard_refs) = (Arc::downgrade(&shards), shards.0.iter().map(weak).collect());
        root.weak_shards
            .get_or_init(|| Arc::new(WeakShards { root: Arc::downgrade(root), all, shard_refs }));
        shards
    }

    pub fn root(&self) -> &OpenRef<Root> {
        &self.0[0].shard.root
    }

    #[inline]
    pub fn shard_ref(&self) -> ShardRef {
        self.0[shard_of_thread()].clone()
    }
}

impl Drop for Shards {
    fn drop(&mut self) {
        self.root().containers.fetch_sub(1, Ordering::AcqRel);
    }
}

impl WeakShards {
    pub fn of(root: &Arc<Root>) -> Arc<Self> {
        let without_shards =
            || Self { root: Arc::downgrade(root), all: Weak::new(), shard_refs: Vec::new() };
        root.weak_shards.get().cloned().unwrap_or_else(|| Arc::new(without_shards()))
    }

    /// The calling thread's lane, unless the lanes have gone.
    #[inline]
    pub fn shard(&self) -> Option<Arc<Shard>> {
        self.shard_refs.get(shard_of_thread())?.0.upgrade()
    }

    /// The lanes go with the last `Container`, but a scope or child may still keep the container.
    #[inline]
    pub fn shard_ref(&self) -> Option<ShardRef> {
        let index = shard_of_thread();
        let usual = self.shard_refs.get(index).and_then(|(shard, poller_guard)| {
            Some(ShardRef { shard: shard.upgrade()?, poller_guard: poller_guard.upgrade()? })
        });
        usual.or_else(|| Some(ShardRef::new(&OpenRef::try_new(self.root.upgrade()?).ok()?, index)))
    }
}
