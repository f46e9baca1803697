//! Splits a container's reference count into shards, so that threads do not contend for a single counter.
//!
//! Each scope must keep its container open, and so must each call on a `Lazy` or `Factory`. With one reference count,
//! the cache line of that count would move between processors on every such operation. So a container has several
//! [`Shard`]s, each with its own count, and a thread always uses the same shard.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use super::open_ref::OpenRef;
use super::root::Root;
use crate::background::PollerGuard;

/// The number of shards that a container's reference count is split into.
pub(super) const SHARDS: usize = 8;

/// One of the parts that a container's reference count is split into, to avoid contention between threads.
/// An `Arc<Shard>` keeps the container open, and cloning that `Arc` writes only to the shard's own cache line.
#[repr(align(128))]
pub(crate) struct Shard {
    pub root: OpenRef<Root>,
    /// The position of this shard among the parts of the container's reference count. The same index selects which of
    /// the container's lists of scopes records the scopes that use this shard.
    pub index: usize,
}

/// The two references that a scope keeps to its container. `shard` keeps the container open. `poller_guard` keeps the
/// container's unfinished background jobs from being dropped.
#[derive(Clone)]
pub(crate) struct ShardRef {
    pub shard: Arc<Shard>,
    pub poller_guard: Arc<PollerGuard>,
}

/// All the parts (shards) of a container's reference count, which is split to avoid contention between threads. The
/// clones of a `Container` share this value, and it keeps the container open.
pub(crate) struct Shards([ShardRef; SHARDS]);

/// Weak references to a container, and to the parts (shards) of its reference count. A `Lazy`, a `ScopeFactory` or a
/// similar value uses these references to reach its container without keeping the container open.
pub(crate) struct WeakShards {
    pub root: Weak<Root>,
    all: Weak<Shards>,
    /// A weak reference to each part (shard) of the container's reference count. The list is empty if this struct was
    /// created before the first `Container` value, because the shards did not exist yet.
    shard_refs: Vec<WeakShardRef>,
}

/// The weak form of a [`ShardRef`], which keeps neither the container nor its background jobs alive.
struct WeakShardRef {
    shard: Weak<Shard>,
    poller_guard: Weak<PollerGuard>,
}

/// Returns which part (shard) of a container's reference count the current thread uses. Threads are assigned to the
/// shards in rotation, so that they rarely contend for the same count.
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
    /// Creates a new shard of the container's reference count, and returns the first reference to that shard.
    fn new(root: &OpenRef<Root>, index: usize) -> Self {
        let poller_guard = Arc::new(PollerGuard::new(&root.background));
        Self { shard: Shard::new(root.clone(), index), poller_guard }
    }

    fn downgrade(&self) -> WeakShardRef {
        WeakShardRef {
            shard: Arc::downgrade(&self.shard),
            poller_guard: Arc::downgrade(&self.poller_guard),
        }
    }
}

impl WeakShardRef {
    #[inline]
    fn upgrade(&self) -> Option<ShardRef> {
        Some(ShardRef { shard: self.shard.upgrade()?, poller_guard: self.poller_guard.upgrade()? })
    }
}

impl Shards {
    /// Returns the reference counts (shards) that a new `Container` value needs in order to keep its container open.
    /// Reuses the first `Shards` that was created for `root` if that still exists, and otherwise creates new shards.
    pub fn of(root: &OpenRef<Root>) -> Arc<Self> {
        if let Some(shards) = root.weak_shards.get().and_then(|weak| weak.all.upgrade()) {
            return shards;
        }
        root.shard_sets.fetch_add(1, Ordering::AcqRel);
        let shards = Arc::new(Self(std::array::from_fn(|index| ShardRef::new(root, index))));
        // Only the first set is recorded. Once that set is gone, handles reach the container through `root`.
        root.weak_shards.get_or_init(|| {
            Arc::new(WeakShards {
                root: Arc::downgrade(root),
                all: Arc::downgrade(&shards),
                shard_refs: shards.0.iter().map(ShardRef::downgrade).collect(),
            })
        });
        shards
    }

    /// Returns the container whose reference count is split into these shards.
    pub fn root(&self) -> &OpenRef<Root> {
        &self.0[0].shard.root
    }

    /// Returns the references through which a new scope keeps this container open. They point to the current thread's
    /// part (shard) of the container's reference count.
    #[inline]
    pub fn shard_ref(&self) -> ShardRef {
        self.0[shard_of_thread()].clone()
    }
}

impl Drop for Shards {
    fn drop(&mut self) {
        self.root().shard_sets.fetch_sub(1, Ordering::AcqRel);
    }
}

impl WeakShards {
    /// Returns the weak references that a new `Lazy`, `Factory` or similar value uses to reach the container `root`.
    pub fn of(root: &Arc<Root>) -> Arc<Self> {
        match root.weak_shards.get() {
            Some(weak_shards) => weak_shards.clone(),
            None => Arc::new(Self {
                root: Arc::downgrade(root),
                all: Weak::new(),
                shard_refs: Vec::new(),
            }),
        }
    }

    /// Returns a strong reference that keeps the container open, by upgrading the current thread's part (shard) of the
    /// container's reference count. Returns `None` if that shard has been dropped.
    #[inline]
    pub fn shard(&self) -> Option<Arc<Shard>> {
        self.shard_refs.get(shard_of_thread())?.shard.upgrade()
    }

    /// Returns the strong references through which a new scope keeps this container open. Returns `None` if nothing
    /// keeps the container open any more.
    #[inline]
    pub fn shard_ref(&self) -> Option<ShardRef> {
        let index = shard_of_thread();
        if let Some(shard_ref) = self.shard_refs.get(index).and_then(WeakShardRef::upgrade) {
            return Some(shard_ref);
        }
        // The shards are dropped with the last `Container`, but a scope or a child may still keep the container open.
        let root = OpenRef::try_new(self.root.upgrade()?).ok()?;
        Some(ShardRef::new(&root, index))
    }
}
