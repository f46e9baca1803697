//! Stores the process-wide container that `locator::install` sets, and gives each thread fast access to it.
//!
//! The container can be replaced once it has been closed, so it sits behind a lock. Taking that lock on every call
//! would make threads slow each other down. So each thread caches a weak reference to the container, and takes the lock
//! again only after that container has closed.

use std::cell::RefCell;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::engine::owners::root::Root;
use crate::engine::owners::shards::Shard;
use crate::resolve::Container;

/// The container that `locator::install` installed last, if any.
static INSTALLED: Mutex<Option<Container>> = Mutex::new(None);

thread_local! {
    /// This thread's weak reference to the process-wide container, which lets the locator find that container without a
    /// global lock. A `Shard` is one of several separately counted references to the container, so threads rarely
    /// contend for the same count.
    static CACHED: RefCell<Weak<Shard>> = const { RefCell::new(Weak::new()) };
}

/// Installs `container` as the process-wide container, and returns `true`. Returns `false`, and installs nothing, if
/// another container is installed and has not been closed.
pub(super) fn install(container: Container) -> bool {
    let mut installed = INSTALLED.lock();
    let may_install = installed.as_ref().is_none_or(|previous| has_closed(&previous.root));
    let unwanted = if may_install { installed.replace(container) } else { Some(container) };
    // Dropping a container runs user code, which may call the locator, so the lock is released first.
    drop(installed);
    drop(unwanted);
    may_install
}

/// Returns whether the container, or one of its parents, is closed and can never open again.
fn has_closed(root: &Root) -> bool {
    root.lineage().any(|root| root.store.status().is_closed_for_good())
}

/// Returns the installed container, or `None` if no container is installed. The returned reference keeps the container
/// open while the caller uses it.
#[inline]
pub(super) fn get() -> Option<Arc<Shard>> {
    let cached = CACHED.try_with(|cached| cached.borrow().upgrade()).ok().flatten();
    match cached {
        // Only a closed container is ever replaced, so an open container is still the installed one.
        Some(shard) if shard.root.is_open() => Some(shard),
        _ => get_and_cache(),
    }
}

/// Returns the installed container, if any, by taking the global lock. Also caches a weak reference to the container,
/// so that this thread's later calls need no lock.
#[cold]
fn get_and_cache() -> Option<Arc<Shard>> {
    let container = INSTALLED.lock().clone()?;
    let shard = container.shards.shard_ref().shard;
    // A thread that is exiting has no cache, and takes the lock on each call.
    _ = CACHED.try_with(|cached| cached.replace(Arc::downgrade(&shard)));
    Some(shard)
}
