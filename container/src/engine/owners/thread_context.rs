//! Records which background task of `Container::run` the current thread is polling.
//!
//! A scope that is opened during that poll counts as the task's work, which affects the order of a shutdown.

use std::cell::{Cell, RefCell};
use std::thread::LocalKey;

use crate::stack::ServiceId;

/// How many units of work a background task may begin in one poll before the task has to yield. Without this limit,
/// a task that never has to wait would starve the other tasks and the shutdown signal.
const MAX_UNITS_PER_POLL: u32 = 128;

/// The background task that `Container::run` is polling on this thread.
struct CurrentTask {
    /// The service that the task belongs to.
    service: ServiceId,
    /// The number of async units of work that the task has begun during the current poll.
    units_begun: Cell<u32>,
}

thread_local! {
    /// The background task that this thread is polling, or `None` if the thread is not polling such a task.
    static TASK: RefCell<Option<CurrentTask>> = const { RefCell::new(None) };
}

/// Returns the service whose background task this thread is polling, or `None` outside any such task.
#[inline]
pub(crate) fn current_task() -> Option<ServiceId> {
    TASK.with_borrow(|task| task.as_ref().map(|task| task.service))
}

/// Runs `work` as one poll of a background task of `service`, so that [`current_task`] returns `service` meanwhile.
/// If `service` is `None`, `work` counts as running outside any task.
pub(crate) fn in_task<R>(service: Option<ServiceId>, work: impl FnOnce() -> R) -> R {
    let task = service.map(|service| CurrentTask { service, units_begun: Cell::new(0) });
    let _restore = Restore::new(&TASK, task);
    work()
}

/// Counts a new unit of work for the current background task. Returns `true` if the task has begun so many units in
/// this poll that it must yield first. Returns `false` outside any task.
pub(crate) fn should_task_yield() -> bool {
    TASK.with_borrow(|task| {
        let Some(task) = task else { return false };
        let earlier_units = task.units_begun.get();
        task.units_begun.set(earlier_units + 1);
        earlier_units >= MAX_UNITS_PER_POLL
    })
}

/// A guard that sets a thread-local variable, and restores the previous value when dropped, even during a panic.
/// The guard does nothing if the thread is exiting and the variable has already been destroyed.
pub(crate) struct Restore<T: 'static> {
    key: &'static LocalKey<RefCell<Option<T>>>,
    previous: Option<T>,
}

impl<T> Restore<T> {
    /// Sets the thread-local variable `key` to `value`, until the returned guard is dropped.
    pub fn new(key: &'static LocalKey<RefCell<Option<T>>>, value: Option<T>) -> Self {
        let previous = key.try_with(|cell| cell.replace(value)).ok().flatten();
        Self { key, previous }
    }
}

impl<T> Drop for Restore<T> {
    fn drop(&mut self) {
        // The replaced value is dropped after the cell's borrow has ended, because that drop may run dispose hooks.
        drop(self.key.try_with(|cell| cell.replace(self.previous.take())));
    }
}
