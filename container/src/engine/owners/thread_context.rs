//! What a thread knows about the code that it is running, besides the trail.

use std::cell::{Cell, RefCell};
use std::thread::LocalKey;

use crate::stack::ServiceId;

/// A task that never has to wait would keep the signal and the other tasks out. So it yields after
/// this many units of work in one poll.
const UNITS_AT_A_TIME: u32 = 128;

thread_local! {
    /// The service whose task `run` is polling, and how many units of work it has begun in this poll.
    static TASK: RefCell<Option<(ServiceId, Cell<u32>)>> = const { RefCell::new(None) };
}

#[inline]
pub(crate) fn current_task() -> Option<ServiceId> {
    TASK.with_borrow(|task| task.as_ref().map(|it| it.0))
}

pub(crate) fn in_task<R>(service: Option<ServiceId>, work: impl FnOnce() -> R) -> R {
    let _restore = Restore::new(&TASK, service.map(|it| (it, Cell::new(0))));
    work()
}

/// Counts a unit of work that begins, and tells whether it is to yield first.
pub(crate) fn should_task_yield() -> bool {
    TASK.with_borrow(|task| {
        task.as_ref().is_some_and(|(_, units)| units.replace(units.get() + 1) >= UNITS_AT_A_TIME)
    })
}

/// Puts the earlier value back, even on a panic. On a thread that is ending, it does nothing.
pub(crate) struct Restore<T: 'static>(&'static LocalKey<RefCell<Option<T>>>, Option<T>);

impl<T> Restore<T> {
    pub fn new(key: &'static LocalKey<RefCell<Option<T>>>, value: Option<T>) -> Self {
        Self(key, key.try_with(|it| it.replace(value)).ok().flatten())
    }
}

impl<T> Drop for Restore<T> {
    fn drop(&mut self) {
        drop(self.0.try_with(|it| it.replace(self.1.take())));
    }
}
