//! Lets one thread temporarily replace the container that the global service locator uses. The locator normally
//! resolves from one container that is installed for the whole process.
//!
//! `locator::with` sets such an override, and so does `build()` while it constructs the eager singletons. This code is
//! not in the public `locator` module, because lower layers have to adjust the override when they run constructors and
//! background jobs.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::thread_context::Restore;
use crate::engine::owners::open_ref::OpenRef;
use crate::engine::owners::root::Root;

thread_local! {
    /// This thread's override of the global service locator, if any. While it is set, `locator::resolve` uses the
    /// override's container instead of the process-wide container.
    ///
    /// Each locator call clones the `Rc`, which is cheap because no other thread shares its count.
    static OVERRIDE: RefCell<Option<Rc<LocatorOverride>>> = const { RefCell::new(None) };
}

/// A container that temporarily replaces the process-wide container on one thread. While the override is set, functions
/// such as `locator::resolve` use this container, for example to return a test's mocks.
#[derive(Clone)]
pub(crate) struct LocatorOverride {
    pub root: OpenRef<Root>,
    /// The `build()` call that set this override of the locator, or `None` if `locator::with` set it.
    pub build: Option<Arc<BuildInProgress>>,
}

/// The record of a `build()` call that is constructing eager singletons. During that call, the global service locator
/// uses the new container. This record lets the locator fall back to the container that it had before.
pub(crate) struct BuildInProgress {
    /// The thread's locator override from before the `build()` call, if there was such an override.
    pub previous: Option<LocatorOverride>,
    /// Whether `locator::resolve` already had a container to resolve from before `build()` redirected it to the
    /// container being built. If so, a resolve that fails in the container being built can be retried in the earlier
    /// container.
    pub had_container: bool,
    /// The number of other `build()` calls that enclose this call on the same thread. Calls nest when the constructor
    /// of an eager singleton builds another container.
    pub nesting: usize,
    /// Whether a constructor has called `locator::current()`, which returns the process-wide container, while `build()`
    /// was making that function return the container being built instead.
    ///
    /// The constructor may have expected a service that only the earlier container has. So if an eager singleton fails
    /// and this flag is set, `build()` may undo the redirection and try that singleton again.
    was_current_called: AtomicBool,
}

impl BuildInProgress {
    /// Creates the state that `build()` keeps while it redirects this thread's `locator::resolve` calls to the
    /// container being built. Call this function before the redirection, because it saves the thread's current setting
    /// as a fallback.
    ///
    /// `had_container` says whether `locator::resolve` has any container to resolve from before the redirection.
    pub fn new(had_container: bool) -> Arc<Self> {
        let previous = current().as_deref().cloned();
        let outer_build = previous.as_ref().and_then(|previous| previous.build.as_ref());
        let nesting = outer_build.map_or(0, |outer| outer.nesting + 1);
        let was_current_called = AtomicBool::new(false);
        Arc::new(Self { previous, had_container, nesting, was_current_called })
    }

    /// Records that a constructor has called `locator::current()` during this `build()` call.
    ///
    /// The constructor got the new container, but may have expected a service that only the locator's previous
    /// container has. The record lets `build()` retry the failed eager singletons with that previous container.
    pub fn note_call_of_current(&self) {
        self.was_current_called.store(true, Ordering::Relaxed);
    }

    pub fn was_current_called(&self) -> bool {
        self.was_current_called.load(Ordering::Relaxed)
    }
}

/// Returns the container that the locator uses on this thread in place of the installed container.
/// Returns `None` if there is no such override, or if the thread is exiting.
#[inline]
pub(crate) fn current() -> Option<Rc<LocatorOverride>> {
    OVERRIDE.try_with(|current| current.borrow().clone()).ok().flatten()
}

/// Runs `work` with `new` as this thread's locator override. Afterwards restores the previous override, even if
/// `work` panics.
pub(crate) fn with<R>(new: Option<LocatorOverride>, work: impl FnOnce() -> R) -> R {
    let _restore = Restore::new(&OVERRIDE, new.map(Rc::new));
    work()
}

/// Adjusts the global service locator before the container `owner` builds a long-lived instance, such as a singleton.
/// Returns a guard that undoes the change when dropped, or `None` if no change was needed.
///
/// For example, a test may have pointed the locator at a child of `owner` that has mocks. This function then points the
/// locator at `owner`, so that the singleton does not capture those mocks.
#[cold]
pub(crate) fn adjust_for_owner(owner: &Arc<Root>) -> Option<Box<Restore<Rc<LocatorOverride>>>> {
    let current = current()?;
    let adjusted = seen_by(owner, &current);
    if adjusted.as_ref().is_some_and(|adjusted| Arc::ptr_eq(&adjusted.root, &current.root)) {
        return None;
    }
    Some(Box::new(Restore::new(&OVERRIDE, adjusted.map(Rc::new))))
}

/// Chooses the container that `locator::resolve` uses while the container `owner` runs a constructor. A thread can
/// override the process-wide container with another container, and `candidate` is this thread's current override.
/// Returns the override to use during the constructor, or `None` to use the process-wide container.
///
/// For example, `candidate` may be a test's child of `owner` that has mocks. A constructor that called
/// `locator::resolve` would get a mock, and could store the mock in a singleton of `owner`. So in that case the
/// function chooses `owner`.
fn seen_by(owner: &Arc<Root>, mut candidate: &LocatorOverride) -> Option<LocatorOverride> {
    let owner_itself = |replaced: &LocatorOverride| {
        let root = OpenRef::try_new(owner.clone()).ok()?;
        Some(LocatorOverride { root, build: replaced.build.clone() })
    };
    loop {
        // A parent's constructor must never get a child container from the locator, whoever set that override.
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
