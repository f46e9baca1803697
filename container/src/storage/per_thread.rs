//! Per-thread instances. The container holds them, so that they go when it goes. The thread holds a
//! guard, whose destructor releases them if the thread goes first.

use std::cell::{Cell, RefCell};
use std::sync::{Arc, Weak};

use rustc_hash::FxHashMap;

use super::{DisposalGroup, Store};
use crate::error::{Error, ErrorKind, Result};
use crate::stack::ServiceId;
use crate::sync::{BriefLock, catch_panic, thread_local, unique_number};

/// The stores of all threads in one container.
pub(crate) struct PerThread {
    /// A number that no other container has.
    id: u64,
    /// By their address.
    stores: BriefLock<FxHashMap<usize, Arc<ThreadStore>>>,
}

/// What one thread has in one container. The hooks are in the container's store, in a group for each service.
#[derive(Default)]
pub(crate) struct ThreadStore {
    pub instances: Store,
    pub groups: BriefLock<Vec<(ServiceId, DisposalGroup)>>,
}

/// A container, as a thread that ends sees it.
pub(crate) trait PerThreadOwner: Send + Sync {
    fn per_thread(&self) -> &PerThread;
    fn dispose_with_thread(self: Arc<Self>, thread: &ThreadStore);
}

struct ThreadEndGuard {
    owner: Weak<dyn PerThreadOwner>,
    store: Weak<ThreadStore>,
}

thread_local! {
    /// By the id of the container's [`PerThread`].
    static GUARDS: RefCell<FxHashMap<u64, ThreadEndGuard>> = RefCell::default();
}

std::thread_local! {
    /// While the guards are dropped, the id of the container and the address of the store whose hooks are running.
    static ENDING: Cell<(u64, usize)> = const { Cell::new((0, 0)) };
}

impl Default for PerThread {
    fn default() -> Self {
        Self { id: unique_number(), stores: BriefLock::default() }
    }
}

impl ThreadStore {
    /// The calling thread's store in a container.
    pub fn current(owner: &Arc<impl PerThreadOwner + 'static>) -> Result<Arc<Self>> {
        let PerThread { id, stores } = owner.per_thread();
        let store = GUARDS.try_with(|guards| {
            let mut guards = guards.borrow_mut();
            if let Some(guard) = guards.get(id) {
                return guard.store.upgrade();
            }
            if guards.len() == guards.capacity() {
                guards.retain(|_, guard| guard.owner.strong_count() > 0);
            }
            let (store, owner) = (Arc::<Self>::default(), Arc::downgrade(owner));
            stores.lock().insert(Arc::as_ptr(&store).addr(), store.clone());
            guards.insert(*id, ThreadEndGuard { owner, store: Arc::downgrade(&store) });
            Some(store)
        });
        let gone = || Error::new(ErrorKind::Closed, "this thread's per-thread services are gone");
        let ending =
            || stores.lock().get(&ENDING.get().1).filter(|_| ENDING.get().0 == *id).cloned();
        store.ok().flatten().or_else(ending).ok_or_else(gone)
    }
}

impl Drop for ThreadEndGuard {
    fn drop(&mut self) {
        // The owner first, so that a store is never kept past a container that is being dropped.
        let Some(owner) = self.owner.upgrade() else { return };
        let Some(store) = self.store.upgrade() else { return };
        store.instances.freeze();
        ENDING.set((owner.per_thread().id, Arc::as_ptr(&store).addr()));
        // A panic that left a thread's destructors would abort the process.
        catch_panic(|| owner.clone().dispose_with_thread(&store));
        owner.per_thread().stores.lock().remove(&Arc::as_ptr(&store).addr());
        catch_panic(|| drop(store));
        catch_panic(|| drop(owner));
    }
}
