//! Stores the instances of per-thread services.
//!
//! A per-thread instance must be released when its container ends or when its thread ends, whichever
//! comes first. The container owns the instances, which covers the first case. For the second case,
//! the thread keeps a [`ThreadEndGuard`] in a thread-local.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Weak};

use rustc_hash::FxHashMap;

use super::{DisposalGroup, Store};
use crate::error::{Error, ErrorKind, Result};
use crate::stack::ServiceId;
use crate::sync::{BriefLock, catch_panic, thread_local, unique_number};

/// The per-thread instances of one container, with a separate store for each thread.
pub(crate) struct PerThread {
    /// A process-wide unique number for the container. Each thread uses the number as a key to find
    /// its own instances of this container's services.
    id: u64,
    /// The store of each thread that has used a per-thread service, keyed by the store's address.
    stores: BriefLock<FxHashMap<usize, Arc<ThreadStore>>>,
}

/// The per-thread instances that one thread has built in one container.
#[derive(Default)]
pub(crate) struct ThreadStore {
    pub instances: Store,
    /// Identifies the dispose hooks that this thread must run when it exits. Each entry pairs a
    /// per-thread service with the id of its group of hooks. The hooks themselves are kept in the
    /// container's store, so that they also run if the container closes first.
    pub groups: BriefLock<Vec<(ServiceId, DisposalGroup)>>,
}

/// The operations that an exiting thread needs from a container, in order to dispose the thread's
/// per-thread instances.
pub(crate) trait PerThreadOwner: Send + Sync {
    /// Returns the container's per-thread stores.
    fn per_thread(&self) -> &PerThread;

    /// Runs the dispose hooks of the instances in `thread`, because their thread is exiting.
    fn dispose_with_thread(self: Arc<Self>, thread: &ThreadStore);
}

/// A thread-local guard whose destructor disposes the per-thread instances that the exiting thread
/// built in one container. The guard has only weak references, so a long-running thread does not
/// keep the container alive.
struct ThreadEndGuard {
    owner: Weak<dyn PerThreadOwner>,
    store: Weak<ThreadStore>,
}

/// Identifies the [`ThreadStore`] whose dispose hooks an exiting thread is running.
#[derive(Clone, Copy)]
struct ExitingStore {
    container_id: u64,
    address: usize,
}

thread_local! {
    /// The guards that dispose this thread's per-thread instances when the thread exits. There is
    /// one guard for each container in which the thread has built such an instance, keyed by the id
    /// of the container's [`PerThread`].
    static GUARDS: RefCell<FxHashMap<u64, ThreadEndGuard>> = RefCell::default();
}

std::thread_local! {
    /// Identifies the per-thread store whose dispose hooks this thread is running as it exits. The
    /// value lets those hooks still resolve the thread's existing per-thread instances.
    // The usual way to find the instances, the `GUARDS` thread-local, is being destroyed at that
    // point.
    static EXITING: Cell<Option<ExitingStore>> = const { Cell::new(None) };
}

impl Default for PerThread {
    fn default() -> Self {
        Self { id: unique_number(), stores: BriefLock::default() }
    }
}

impl PerThread {
    /// Returns the calling thread's per-thread instances if the thread is exiting and is now
    /// running their dispose hooks. Returns `None` at any other time. The hooks need this method to
    /// resolve those instances, because the thread-local that normally leads to them is being
    /// destroyed.
    fn exiting_store(&self) -> Option<Arc<ThreadStore>> {
        let exiting = EXITING.get()?;
        if exiting.container_id != self.id {
            return None;
        }
        self.stores.lock().get(&exiting.address).cloned()
    }
}

impl ThreadStore {
    /// Returns the calling thread's store in the container `owner`, and creates the store on first
    /// use. Returns a `Closed` error if the thread is exiting and can no longer reach its store.
    pub fn current(owner: &Arc<impl PerThreadOwner + 'static>) -> Result<Arc<Self>> {
        let per_thread = owner.per_thread();
        let found = GUARDS.try_with(|guards| {
            let mut guards = guards.borrow_mut();
            if let Some(guard) = guards.get(&per_thread.id) {
                return guard.store.upgrade();
            }
            // Before the map grows, remove the guards of containers that have been dropped. A thread
            // that outlives many containers would otherwise leak a guard for each.
            if guards.len() == guards.capacity() {
                guards.retain(|_, guard| guard.owner.strong_count() > 0);
            }
            let store = Arc::<Self>::default();
            per_thread.stores.lock().insert(Arc::as_ptr(&store).addr(), store.clone());
            let owner = Arc::downgrade(owner);
            guards.insert(per_thread.id, ThreadEndGuard { owner, store: Arc::downgrade(&store) });
            Some(store)
        });
        if let Ok(Some(store)) = found {
            return Ok(store);
        }
        // The thread is exiting. A dispose hook may still use the instances of its own store.
        per_thread.exiting_store().ok_or_else(|| {
            Error::new(ErrorKind::Closed, "this thread's per-thread services are gone")
        })
    }
}

impl Drop for ThreadEndGuard {
    fn drop(&mut self) {
        // Upgrade the container first. If another thread is dropping the container, a reference to
        // the store taken here would make the instances outlive the container.
        let Some(owner) = self.owner.upgrade() else { return };
        let Some(store) = self.store.upgrade() else { return };
        let address = Arc::as_ptr(&store).addr();

        // The hooks may use the thread's existing instances, but must not build new instances, which
        // nothing would release.
        store.instances.freeze();
        EXITING.set(Some(ExitingStore { container_id: owner.per_thread().id, address }));

        // The hooks and both drops below can run user code. A panic that escaped from a
        // thread-local's destructor would abort the process, so each step catches its own.
        catch_panic(|| owner.clone().dispose_with_thread(&store));
        // `store` is still referenced here, so no instance is dropped under this lock.
        owner.per_thread().stores.lock().remove(&address);
        catch_panic(|| drop(store));
        catch_panic(|| drop(owner));
    }
}
