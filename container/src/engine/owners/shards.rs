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

/// The number of separate reference counts (shards) that keep one container open. Threads are spread over the counts,
/// so that they rarely contend for the same count.
pub(super) const SHARDS: usize = 8;

/// One of the parts that a container's reference count is split into, to avoid contention between threads.
/// An `Arc<Shard>` keeps the container open, and cloning that `Arc` writes only to the shard's own cache line.
#[repr(align(128))]
pub(crate) struct Shard {
    pub root: OpenRef<Root>,
    /// The index of this shard. A container's reference count is split into several shards, to reduce contention
    /// between threads.
    ///
    /// The container's list of scopes is split in the same way. A scope that holds this shard is recorded in the part
    /// with this index.
    pub index: usize,
}

/// A strong reference to a container, as held by a scope. The `shard` field keeps the container open, and the
/// `poller_guard` field records that the holder can still run the container's background jobs.
///
/// The two are counted separately because a background job itself keeps the container alive. When the last
/// `poller_guard` is gone, nobody can finish the jobs, so they are dropped to prevent a leak.
#[derive(Clone)]
pub(crate) struct ShardRef {
    pub shard: Arc<Shard>,
    pub poller_guard: Arc<PollerGuard>,
}

/// All the parts (shards) of a container's reference count, which is split to avoid contention between threads. The
/// clones of a `Container` share this value, and it keeps the container open.
pub(crate) struct Shards([ShardRef; SHARDS]);

/// The weak references through which a `Lazy`, a `ScopeFactory` or a similar value reaches its container without
/// keeping the container open. There are several references, so that threads do not contend for one count.
pub(crate) struct WeakShards {
    pub root: Weak<Root>,
    all: Weak<Shards>,
    /// Weak references to several separate `Arc`s, each of which keeps the container open. A thread always upgrades the
    /// same element, so threads rarely contend for the count of one `Arc`.
    ///
    /// Those `Arc`s are created when the container's internal state is first wrapped in the public `Container` type. If
    /// this struct was created earlier than that, the list is empty.
    shard_refs: Vec<WeakShardRef>,
}

/// A weak reference to a container, which can be upgraded to a [`ShardRef`]. A scope holds a `ShardRef` to keep the
/// container open and to keep the container's background jobs alive. The weak reference does neither.
struct WeakShardRef {
    shard: Weak<Shard>,
    poller_guard: Weak<PollerGuard>,
}

/// Returns the index of the reference count that the current thread uses to keep a container open. A container has
/// several counts (shards) to reduce contention, and threads are assigned to them in rotation.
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
    /// Creates a reference that keeps the container `root` open. The reference has its own count, so cloning it does
    /// not contend with threads that use the container's other references.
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
    /// Returns the value that a `Container` stores to keep its internal state, `root`, open. The value contains several
    /// separately counted references to `root`, so that threads rarely contend for one count.
    ///
    /// The first call for `root` creates the value, and later calls share it. Once that value has been dropped, each
    /// call creates a new value.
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

    /// Returns the container that these references keep open.
    pub fn root(&self) -> &OpenRef<Root> {
        &self.0[0].shard.root
    }

    /// Returns a `ShardRef`, which a new scope holds in order to keep this container open.
    ///
    /// The container has several separately counted `ShardRef`s. This function clones the one that is assigned to the
    /// current thread, so that threads rarely contend for a count.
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
    /// Returns the value through which a `Lazy` or `Factory` reaches the container `root` without keeping the container
    /// open. The value normally contains several weak references, so that different threads can upgrade different
    /// references and avoid contention.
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

    /// Upgrades the current thread's weak reference to the container. The returned `Arc` keeps the container open.
    ///
    /// Returns `None` if the upgrade fails, which can happen once the user has dropped every `Container` value.
    #[inline]
    pub fn shard(&self) -> Option<Arc<Shard>> {
        self.shard_refs.get(shard_of_thread())?.shard.upgrade()
    }

    /// Returns a `ShardRef`, the strong reference that a new scope holds in order to keep this container open. Returns
    /// `None` if the container's last strong reference has already been dropped.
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
