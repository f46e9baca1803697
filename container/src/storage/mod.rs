//! Storage: where instances are kept, how each is built once, and how it is disposed. It knows
//! services only by their numbers, and instances only with their types erased.

mod closing;
mod disposal;
mod holds;
mod per_thread;
mod pool;
mod slot_table;
mod slots;
mod state;
mod waiting;

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering;

pub(crate) use closing::Manner;
pub(crate) use disposal::{Contents, Disposal, DisposalGroup, DisposeHooks, HookRun, HookSort};
pub(crate) use per_thread::{PerThread, PerThreadOwner, ThreadStore};
pub(crate) use pool::Pool;
pub(crate) use slots::{Claim, Found, Progress};
use state::{LockedState, State, StateGuard};
pub(crate) use waiting::Watch;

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
    /// Whether its work was cut short, so that nobody may close it as a success. It too is written
    /// under the lock.
    is_cancelled: AtomicBool,
    /// Whether its work began during a panic, which is then none of its own.
    began_in_panic: std::sync::atomic::AtomicBool,
    /// A container's singletons stay until it is dropped. Its plan has copies of them, and only if
    /// the store lets go last are they dropped in order.
    is_container: bool,
    state: LockedState,
}

const OPEN: u8 = 0;
const OPEN_IF_OUTER_IS: u8 = 1;
const CLOSING: u8 = 2;
const CLOSED: u8 = 3;

impl Default for Store {
    fn default() -> Self {
        Self::new(false, false)
    }
}

impl Store {
    /// `is_nested` tells whether it lies in another store, and is open only while that one is.
    #[inline]
    pub fn new(is_nested: bool, is_container: bool) -> Self {
        Self {
            phase: AtomicU8::new(if is_nested { OPEN_IF_OUTER_IS } else { OPEN }),
            is_cancelled: AtomicBool::new(false),
            began_in_panic: std::thread::panicking().into(),
            is_container,
            state: LockedState::default(),
        }
    }

    /// That of a scope, which is about to be used.
    #[inline]
    pub fn of_scope(is_nested: bool) -> Self {
        Self { state: LockedState::from_spare(), ..Self::new(is_nested, false) }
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

    #[inline]
    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Ordering::Acquire)
    }

    #[inline]
    pub fn begin_work(&self) {
        self.began_in_panic.store(std::thread::panicking(), Ordering::Relaxed);
    }

    /// How it ends if it is dropped now.
    #[inline]
    pub fn outcome_of_drop(&self) -> Outcome {
        let has_panicked = std::thread::panicking() && !self.began_in_panic.load(Ordering::Relaxed);
        if has_panicked { Outcome::Panicked } else { Outcome::Dropped }
    }

    /// Sets the outcome that the hooks will get, unless something went wrong earlier.
    pub fn mark(&self, outcome: Outcome) {
        self.state.lock().trouble.get_or_insert(outcome);
    }
}
