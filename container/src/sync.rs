//! The synchronization primitives used to build services and to close scopes, and a few related helpers.
//!
//! Under `--cfg shuttle`, the tests replace the primitives with those of the shuttle model checker.
//! The checker then explores the thread schedules of the library's real code.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};

#[cfg(not(all(test, shuttle)))]
pub(crate) use real::*;

#[cfg(all(test, shuttle))]
pub(crate) use crate::model::primitives::*;

/// Whether the target has threads and a clock. WebAssembly has neither in a form that `std` can rely
/// on.
pub(crate) const HAS_THREADS: bool = !cfg!(target_family = "wasm");

/// Runs `work`, and returns `None` if it panics. Use this function where no caller could receive the
/// panic. The panic's payload is discarded, since the panic hook has already reported the panic.
pub(crate) fn catch_panic<R>(work: impl FnOnce() -> R) -> Option<R> {
    catch_unwind(AssertUnwindSafe(work)).ok()
}

/// Reserves `count` consecutive serial numbers, and returns the first. The numbers are never zero,
/// and are higher than all that the process has reserved before.
pub(crate) fn serials(count: usize) -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    // Reserve at least one number, so that no two calls return the same value.
    NEXT.fetch_add(count.max(1) as u64, Ordering::Relaxed)
}

/// Returns a nonzero number that is unique in the process.
///
/// Each thread reserves its numbers in blocks, so threads rarely touch the shared counter. Numbers
/// from different threads are therefore not in chronological order.
pub(crate) fn unique_number() -> u64 {
    // The numbers become keys in hash tables. The size is odd, so that the first numbers of many threads do not all
    // fall in the same bucket.
    const BLOCK_SIZE: usize = 1021;
    std::thread_local! {
        /// The next number that `unique_number` will return on this thread, unless the thread has used up the range of
        /// numbers that it reserved.
        static NEXT: Cell<u64> = const { Cell::new(0) };
        /// The exclusive end of the range of numbers that this thread has reserved for `unique_number`. When the range
        /// is used up, the thread reserves a new range.
        static END: Cell<u64> = const { Cell::new(0) };
    }
    let mut number = NEXT.get();
    if number == END.get() {
        number = serials(BLOCK_SIZE);
        END.set(number + BLOCK_SIZE as u64);
    }
    NEXT.set(number + 1);
    number
}

/// The real synchronization primitives. They are used everywhere except in the tests that run under the shuttle model
/// checker.
#[cfg(not(all(test, shuttle)))]
mod real {
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};
    pub(crate) use std::thread_local;
    use std::time::Duration;

    pub(crate) use event_listener::{Event, EventListener};
    /// A `BriefLock` is a mutex for short bookkeeping, and is never held while user code runs.
    pub(crate) use parking_lot::{Mutex as BriefLock, MutexGuard as Guard};

    /// Returns a future that completes after `duration`, and that needs no async runtime.
    pub(crate) fn delay(duration: Duration) -> impl Future<Output = ()> {
        futures_timer::Delay::new(duration)
    }

    /// Blocks the thread until `listener` is notified or `timeout` has passed. Returns whether the
    /// listener was notified.
    #[cfg(not(target_family = "wasm"))]
    pub(crate) fn block_on(listener: EventListener, timeout: Option<Duration>) -> bool {
        use event_listener::Listener;
        match timeout {
            Some(timeout) => listener.wait_timeout(timeout).is_some(),
            None => {
                listener.wait();
                true
            }
        }
    }

    /// Panics, because WebAssembly cannot block. Callers must check `HAS_THREADS` first.
    #[cfg(target_family = "wasm")]
    pub(crate) fn block_on(_: EventListener, _: Option<Duration>) -> bool {
        unreachable!("callers check `HAS_THREADS`")
    }
}
