//! Shuttle's primitives, with the shapes of those that they stand in for.

pub(crate) use shuttle::future::block_on;
pub(crate) use shuttle::sync::MutexGuard as Guard;
pub(crate) use shuttle::sync::atomic::{AtomicBool, AtomicU8};
pub(crate) use shuttle::thread_local;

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
