//! Storage: where instances are kept, how each is built once, and how it is disposed. It knows
//! services only by their numbers, and instances only with their types erased.

mod closing;
mod disposal;
mod per_thread;
mod pool;
mod slot_table;
mod slots;
mod state;
mod waiting;

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering;

pub(crate) use disposal::{Contents, Disposal, DisposalGroup, DisposeHooks, HookRun};
pub(crate) use per_thread::{PerThread, PerThreadOwner, ThreadStore};
pub(crate) use pool::Pool;
pub(crate) use slots::{Claim, Found, Progress};
use state::{LockedState, State, StateGuard};

use crate::lifetime::Outcome;
use crate::sync::{AtomicBool, AtomicU8};

/// A service with its type erased: the `Arc<T>` itself if `T` is sized, and otherwise a second `Arc`
/// around it.
pub(crate) type Instance = Arc<dyn Any + Send + Sync>;

/// The instances of one container, scope, thread or resolve, and the dispose hooks yet to be run.
///
/// One lock guards it all. It is never held while user code runs or an instance is dropped.
pub(crate) struct Store {
    /// One of the phases below. It is written under the lock, and read without it by every resolve.
    phase: AtomicU8,
    /// Whether the group of overdue hooks may have members. It is written under the lock too.
    has_overdue: AtomicBool,
    /// A container's singletons stay until it is dropped. Its plan has copies of them, and only if
    /// the store lets go last are they dropped in order.
    is_container: bool,
    state: LockedState,
}

const OPEN: u8 = 0;
const OPEN_IF_OUTER_IS: u8 = 1;
const CLOSING: u8 = 2;
const CLOSED: u8 = 3;
const ABANDONED: u8 = 4;

impl Default for Store {
    fn default() -> Self {
        Self::new(false, false)
    }
}

impl Store {
    /// `is_nested` tells whether it lies in another store, and is open only while that one is.
    #[inline(always)]
    pub fn new(is_nested: bool, is_container: bool) -> Self {
        Self {
            phase: AtomicU8::new(if is_nested { OPEN_IF_OUTER_IS } else { OPEN }),
            has_overdue: AtomicBool::new(false),
            is_container,
            state: LockedState::default(),
        }
    }

    /// Whether it is open, and lies in no other store that might not be.
    #[inline]
    pub fn is_plainly_open(&self) -> bool {
        self.phase.load(Ordering::Acquire) == OPEN
    }

    /// Whether a close has begun.
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.phase.load(Ordering::Acquire) >= CLOSING
    }

    /// Sets the outcome that the hooks will get, unless something went wrong earlier.
    pub fn mark(&self, outcome: Outcome) {
        self.state.lock().trouble.get_or_insert(outcome);
    }
}
