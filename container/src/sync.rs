//! The primitives that building once and closing rest on. Under `--cfg shuttle` the tests swap them
//! for the model checker's, so that it explores the real code.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering};

#[cfg(not(all(test, shuttle)))]
pub(crate) use real::*;

#[cfg(all(test, shuttle))]
pub(crate) use crate::model::primitives::*;

/// Runs code whose panic has nobody to go to. The panic hook has reported it.
pub(crate) fn contain<R>(work: impl FnOnce() -> R) -> Option<R> {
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
    pub(crate) use std::sync::atomic::{AtomicBool, AtomicU8};
    pub(crate) use std::thread_local;
    use std::time::Duration;

    use spin::mutex::{SpinMutex, SpinMutexGuard};

    pub(crate) type Guard<'a, T> = SpinMutexGuard<'a, T>;

    /// A lock for bookkeeping, never held while user code runs. It has no queue of sleepers to
    /// check, so taking and releasing it is one atomic operation, where a mutex needs two.
    #[derive(Default)]
    pub(crate) struct BriefLock<T>(SpinMutex<T>);

    impl<T> BriefLock<T> {
        #[inline]
        pub fn new(value: T) -> Self {
            Self(SpinMutex::new(value))
        }

        #[inline]
        pub fn lock(&self) -> Guard<'_, T> {
            self.0.try_lock().unwrap_or_else(|| self.lock_contended())
        }

        /// It ends by sleeping, so that a preempted holder gets to run whatever its priority.
        #[cold]
        fn lock_contended(&self) -> Guard<'_, T> {
            let mut round = 0_u32;
            loop {
                match round {
                    0..7 => (0..1 << round).for_each(|_| std::hint::spin_loop()),
                    7..16 => std::thread::yield_now(),
                    _ => std::thread::sleep(Duration::from_micros(20)),
                }
                round = round.saturating_add(1);
                if let Some(guard) = self.0.try_lock() {
                    return guard;
                }
            }
        }
    }

    pub(crate) fn block_on(listener: event_listener::EventListener) {
        event_listener::Listener::wait(listener);
    }
}
