//! The container that the locator returns on this thread in place of the installed container.
//!
//! `locator::with` sets an override, and so does `build()` while it constructs the eager singletons.
//! The override lives here, below the public `locator` module, because constructors and background
//! jobs have to adjust it.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::thread_context::Restore;
use crate::engine::owners::open_ref::OpenRef;
use crate::engine::owners::root::Root;

thread_local! {
    /// This thread's override. A call of the locator clones the `Rc`, whose count no other thread shares.
    static OVERRIDE: RefCell<Option<Rc<LocatorOverride>>> = const { RefCell::new(None) };
}

/// A container that the locator returns in place of the installed container.
#[derive(Clone)]
pub(crate) struct LocatorOverride {
    pub root: OpenRef<Root>,
    /// The `build()` call that set this override, or `None` if `locator::with` set it.
    pub build: Option<Arc<BuildInProgress>>,
}

/// What the locator needs to know about a `build()` call that is constructing eager singletons.
pub(crate) struct BuildInProgress {
    /// The override that was in force before the build began.
    pub previous: Option<LocatorOverride>,
    /// Whether the locator had a container, installed or overriding, before the build began.
    pub had_container: bool,
    /// How many other `build()` calls on this thread are waiting for this call to return.
    pub nesting: usize,
    /// Whether a constructor has called `locator::current()` during the build.
    was_current_called: AtomicBool,
}

impl BuildInProgress {
    pub fn new(had_container: bool) -> Arc<Self> {
        let previous = current().as_deref().cloned();
        let outer_build = previous.as_ref().and_then(|previous| previous.build.as_ref());
        let nesting = outer_build.map_or(0, |outer| outer.nesting + 1);
        let was_current_called = AtomicBool::new(false);
        Arc::new(Self { previous, had_container, nesting, was_current_called })
    }

    pub fn note_call_of_current(&self) {
        self.was_current_called.store(true, Ordering::Relaxed);
    }

    pub fn was_current_called(&self) -> bool {
        self.was_current_called.load(Ordering::Relaxed)
    }
}

/// Returns this thread's override. A thread that is exiting has none.
#[inline]
pub(crate) fn current() -> Option<Rc<LocatorOverride>> {
    OVERRIDE.try_with(|current| current.borrow().clone()).ok().flatten()
}

/// Runs `work` with this override, and restores the previous override even if `work` panics.
pub(crate) fn with<R>(new: Option<LocatorOverride>, work: impl FnOnce() -> R) -> R {
    let _restore = Restore::new(&OVERRIDE, new.map(Rc::new));
    work()
}

/// Keeps other containers' mocks out of an instance that `owner` is about to build and keep.
///
/// If the override has to change for that, the returned guard changes it back when dropped.
#[cold]
pub(crate) fn adjust_for_owner(owner: &Arc<Root>) -> Option<Box<Restore<Rc<LocatorOverride>>>> {
    let current = current()?;
    let adjusted = seen_by(owner, &current);
    if adjusted.as_ref().is_some_and(|adjusted| Arc::ptr_eq(&adjusted.root, &current.root)) {
        return None;
    }
    Some(Box::new(Restore::new(&OVERRIDE, adjusted.map(Rc::new))))
}

/// Returns the override for the constructors of `owner`'s long-lived instances.
fn seen_by(owner: &Arc<Root>, mut candidate: &LocatorOverride) -> Option<LocatorOverride> {
    let owner_itself = |replaced: &LocatorOverride| {
        let root = OpenRef::try_new(owner.clone()).ok()?;
        Some(LocatorOverride { root, build: replaced.build.clone() })
    };
    loop {
        // A parent never sees its child, whoever made the child the override.
        if candidate.root.lineage().skip(1).any(|parent| std::ptr::eq(parent, &**owner)) {
            return owner_itself(candidate);
        }
        let Some(build) = &candidate.build else { return Some(candidate.clone()) };
        if Arc::ptr_eq(&candidate.root, owner) {
            return Some(candidate.clone());
        }
        // Another container is being built. `owner` sees what the locator had before that build.
        if build.had_container {
            candidate = build.previous.as_ref()?;
        } else if candidate.root.ancestry.contains(owner) {
            return owner_itself(candidate);
        } else {
            return Some(candidate.clone());
        }
    }
}
