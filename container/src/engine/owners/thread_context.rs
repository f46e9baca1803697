//! Records which background task of `Container::run` the current thread is polling.
//!
//! A scope that is opened during that poll is attributed to the task. A shutdown uses that information to decide the
//! order in which the tasks stop.

use std::cell::{Cell, RefCell};
use std::thread::LocalKey;

use crate::stack::ServiceId;

/// How many `run_async` calls a background task may start in one poll before the task has to yield. Without this limit,
/// a task that never has to wait would starve the other tasks and the shutdown signal.
const MAX_UNITS_PER_POLL: u32 = 128;

/// The background task that `Container::run` is polling on this thread.
struct CurrentTask {
    /// The service that the background task was registered for.
    service: ServiceId,
    /// The number of `run_async` calls that the background task has started during the current poll. At a limit, the
    /// task is made to yield, so that it cannot starve other tasks.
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

/// Records that the current background task is starting another `run_async` call, and returns whether the task must
/// yield first. A task must yield after starting too many such calls in one poll, so that it cannot starve other tasks.
///
/// Returns `false` if the thread is not polling a background task.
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
