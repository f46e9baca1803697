//! The primitives that building once and closing rest on. Under `--cfg shuttle` the tests swap them
//! for the model checker's, so that it explores the real code.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};

#[cfg(not(all(test, shuttle)))]
pub(crate) use real::*;

#[cfg(all(test, shuttle))]
pub(crate) use crate::model::primitives::*;

/// WebAssembly has neither threads nor a clock that `std` can rely on.
pub(crate) const HAS_THREADS: bool = !cfg!(target_family = "wasm");

/// Runs code whose panic has nobody to go to. The panic hook has reported it.
pub(crate) fn catch_panic<R>(work: impl FnOnce() -> R) -> Option<R> {
    catch_unwind(AssertUnwindSafe(work)).ok()
}

/// Reserves `count` consecutive numbers, higher than all before. None of them is zero.
pub(crate) fn serials(count: usize) -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(count.max(1) as u64, Ordering::Relaxed)
}

/// A number that this process never uses again. Threads take them in blocks, so they do not contend.
pub(crate) fn unique_number() -> u64 {
    // Odd, so that the first numbers of many threads do not share a bucket of a slot table.
    const BLOCK: usize = 1021;
    std::thread_local!(static UNUSED: Cell<(u64, u64)> = const { Cell::new((0, 0)) });
    let (mut next, mut end) = UNUSED.get();
    if next == end {
        next = serials(BLOCK);
        end = next + BLOCK as u64;
    }
    UNUSED.set((next + 1, end));
    next
}

#[cfg(not(all(test, shuttle)))]
mod real {
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};
    pub(crate) use std::thread_local;
    use std::time::Duration;

    pub(crate) use event_listener::{Event, EventListener};
    /// A `BriefLock` is for bookkeeping, and is never held while user code runs.
    pub(crate) use parking_lot::{Mutex as BriefLock, MutexGuard as Guard};

    pub(crate) fn delay(time: Duration) -> impl Future<Output = ()> {
        futures_timer::Delay::new(time)
    }

    /// Returns whether the listener was woken within the limit.
    #[cfg(not(target_family = "wasm"))]
    pub(crate) fn block_on(listener: EventListener, limit: Option<Duration>) -> bool {
        use event_listener::Listener;
        match limit {
            Some(limit) => listener.wait_timeout(limit).is_some(),
            None => {
                listener.wait();
                true
            }
        }
    }

    #[cfg(target_family = "wasm")]
    pub(crate) fn block_on(_: EventListener, _: Option<Duration>) -> bool {
        unreachable!("callers check `HAS_THREADS`")
    }
}
