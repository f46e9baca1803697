//! The primitives that the build-once and closing logic rests on. Under `--cfg shuttle` the tests
//! swap them for the model checker's, so that it explores the real code.

use std::sync::atomic::{AtomicU64, Ordering};

#[cfg(not(all(test, shuttle)))]
pub(crate) use {parking_lot::Mutex, std::sync::atomic::AtomicU8, std::thread_local};

#[cfg(all(test, shuttle))]
pub(crate) use crate::model::primitives::{AtomicU8, Mutex, block_on, thread_local};

#[cfg(not(all(test, shuttle)))]
pub(crate) fn block_on(listener: event_listener::EventListener) {
    event_listener::Listener::wait(listener);
}

/// Reserves `count` consecutive numbers that this process never uses again. None of them is zero.
pub(crate) fn serials(count: usize) -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(count.max(1) as u64, Ordering::Relaxed)
}
