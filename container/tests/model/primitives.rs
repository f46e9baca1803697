//! Shuttle's primitives, with the shapes of those that they stand in for.

use std::time::Duration;

pub(crate) use shuttle::sync::MutexGuard as Guard;
pub(crate) use shuttle::sync::atomic::{AtomicBool, AtomicU8};
pub(crate) use shuttle::thread_local;

/// The model has no time, so a limit is never reached.
pub(crate) fn block_on(listener: event_listener::EventListener, _limit: Option<Duration>) {
    shuttle::future::block_on(listener);
}

#[derive(Default)]
pub(crate) struct BriefLock<T>(shuttle::sync::Mutex<T>);

impl<T> BriefLock<T> {
    pub fn lock(&self) -> Guard<'_, T> {
        self.0.lock().unwrap()
    }

    pub fn new(value: T) -> Self {
        Self(shuttle::sync::Mutex::new(value))
    }
}
