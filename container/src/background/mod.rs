//! Runs background jobs: futures that no caller awaits, such as the rollback of a cancelled scope.
//!
//! A container shares one [`Background`] with its children. A job is **due** when it has been woken
//! and is waiting to be polled. The `async-task` crate does the polling, and this module decides on
//! which thread or task that happens:
//!
//! | the job | is polled by |
//! |---|---|
//! | began inside a tokio runtime | its **driver**, a task spawned on that runtime for the job. Callers outside any runtime also poll the job, because that runtime may not be running |
//! | began outside a runtime, or its runtime has dropped the driver | any caller of the container, after the caller's own work. One [`Waiter`] is woken at a time |
//!
//! A caller that waits for a job to end also [helps](Job::help) to poll it.
//!
//! No waker is called or dropped under the queue's lock, because a waker may call back into this module.

mod job;
mod runtime;
mod waiter;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use async_task::{Runnable, Task};
pub(crate) use job::Job;
use runtime::Runtime;
use rustc_hash::FxHashMap;
use waiter::WaitingPollers;
pub(crate) use waiter::{PollPriority, Waiter};

use crate::stack;
use crate::sync::{BriefLock, thread_local};

/// The greatest number of times that a caller polls background jobs before it returns to its own work.
const POLL_BUDGET: usize = 64;

thread_local! {
    /// The address of the [`Background`] whose jobs this thread is polling, or zero if there is none.
    static POLLING: Cell<usize> = const { Cell::new(0) };
}

/// A queue of background jobs: futures that no caller awaits, such as the rollback of a cancelled
/// scope. The queue has no thread of its own. Runtime tasks and the container's callers poll the jobs.
#[derive(Default)]
pub(crate) struct Background {
    summary: QueueSummary,
    state: BriefLock<QueueState>,
}

/// A summary of the background job queue that can be read without taking the queue's lock.
///
/// The summary is written only under that lock. Every poll of a unit of work reads the summary, so it
/// is aligned to a cache line of its own, away from the data that those callers write.
#[derive(Default)]
#[repr(align(128))]
struct QueueSummary {
    /// Whether any job has been woken and is waiting to be polled.
    has_due: AtomicBool,
    /// Whether any job that is waiting to be polled has no runtime task to poll it.
    has_driverless: AtomicBool,
    /// The number of times that a waiting caller's waker has been removed from the queue and woken.
    wake_epoch: AtomicU64,
}

/// The jobs and the waiting callers of a [`Background`], which its lock guards.
#[derive(Default)]
struct QueueState {
    /// All the unfinished jobs, by job number. Dropping a `Task` cancels its job.
    jobs: FxHashMap<u64, Task<()>>,
    /// The woken jobs that have a driver (a runtime task that polls the job), by job number.
    driven: BTreeMap<u64, Runnable>,
    /// The woken jobs that no runtime task polls, by job number. The container's callers poll them.
    driverless: BTreeMap<u64, Runnable>,
    /// The number of the job that a caller polled most recently. The next caller continues with the
    /// following job, so that no job starves.
    last_polled: u64,
    /// The suspended futures that can be woken to poll a job.
    waiters: WaitingPollers,
    /// The number of [`PollerGuard`]s that exist for this queue.
    pollers: usize,
}

impl QueueState {
    /// Removes and returns the next woken job, in round-robin order. Jobs that have a driver (a
    /// runtime task that polls the job) are skipped unless `include_driven` is true.
    fn take_next_due(&mut self, include_driven: bool) -> Option<Runnable> {
        let after_last = self.first_due_from(self.last_polled + 1, include_driven);
        let number = after_last.or_else(|| self.first_due_from(0, include_driven))?;
        self.last_polled = number;
        self.driverless.remove(&number).or_else(|| self.driven.remove(&number))
    }

    /// Returns the lowest job number, from `start` upwards, among the jobs waiting to be polled.
    fn first_due_from(&self, start: u64, include_driven: bool) -> Option<u64> {
        let first_in =
            |jobs: &BTreeMap<u64, Runnable>| jobs.range(start..).next().map(|(&number, _)| number);
        let driverless = first_in(&self.driverless);
        let driven = if include_driven { first_in(&self.driven) } else { None };
        driverless.into_iter().chain(driven).min()
    }
}

/// A guard kept by everything that could still poll background jobs: a `Container`, a `Scope`, or the
/// runtime task that drives a job.
///
/// Dropping the last guard drops all the unfinished jobs. Those jobs keep their container alive, so
/// the jobs and the container would otherwise leak.
///
/// Each shard of a container shares one guard through an `Arc`. The alignment puts the reference counts
/// of those `Arc`s on separate cache lines.
#[repr(align(128))]
pub(crate) struct PollerGuard(Arc<Background>);

impl PollerGuard {
    pub fn new(background: &Arc<Background>) -> Self {
        background.state.lock().pollers += 1;
        Self(background.clone())
    }
}

impl Drop for PollerGuard {
    fn drop(&mut self) {
        let background = &self.0;
        let mut state = background.state.lock();
        state.pollers -= 1;
        if state.pollers > 0 {
            return;
        }
        let tasks = std::mem::take(&mut state.jobs);
        // Dropping a `Task` cancels its job and schedules the job once more, which takes the lock.
        drop(state);
        drop(tasks);
        // Dropping the `Runnable` of a cancelled job drops the job's future.
        while let Some(runnable) = background.take_next_due(true) {
            drop(runnable);
        }
    }
}

impl Background {
    /// Calls `change` on the job queue under the queue's lock, and then updates the flags that tell
    /// callers whether any job is waiting to be polled.
    fn update_queue<R>(&self, change: impl FnOnce(&mut QueueState) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        let has_driverless = !state.driverless.is_empty();
        let has_due = has_driverless || !state.driven.is_empty();
        self.summary.has_driverless.store(has_driverless, Ordering::Release);
        self.summary.has_due.store(has_due, Ordering::Release);
        result
    }

    fn take_next_due(&self, include_driven: bool) -> Option<Runnable> {
        self.update_queue(|state| state.take_next_due(include_driven))
    }

    /// Returns whether a woken job is waiting that the calling thread should poll.
    #[inline]
    fn has_job_for_this_thread(&self) -> bool {
        // Usually no job is due, and this one load is all that a caller pays.
        self.summary.has_due.load(Ordering::Acquire) && self.may_poll_on_this_thread()
    }

    /// Returns whether the calling thread is allowed to poll any of the woken jobs.
    #[cold]
    fn may_poll_on_this_thread(&self) -> bool {
        // A caller inside a runtime leaves the jobs that have a driver to their drivers.
        let has_eligible_job =
            self.summary.has_driverless.load(Ordering::Acquire) || !Runtime::is_inside_any();
        has_eligible_job && !self.is_polling_on_this_thread()
    }

    /// Polls the background jobs that have been woken, without waiting for any job to finish.
    #[inline]
    pub fn poll_due_jobs(&self) {
        if self.has_job_for_this_thread() {
            self.poll_batch();
        }
    }

    /// Polls woken jobs until none is left or [`POLL_BUDGET`] polls have been made.
    #[cold]
    fn poll_batch(&self) {
        // Outside a runtime, also poll the jobs that have a driver. Their runtime may not be running,
        // as a current-thread runtime is not between two calls of `block_on`.
        let include_driven = !Runtime::is_inside_any();
        let due_jobs = std::iter::from_fn(|| self.take_next_due(include_driven));
        self.poll_jobs(due_jobs.take(POLL_BUDGET));
    }

    /// Polls each of the given jobs once, on the calling thread.
    fn poll_jobs(&self, jobs: impl IntoIterator<Item = Runnable>) {
        // Save the previous value, because this thread may be inside a job of another container.
        let previous = POLLING.with(|polling| polling.replace(self.address()));
        // A job is unrelated to whatever this thread is constructing. With the thread's frames in
        // view, the job could report a false cycle or a misleading chain of services.
        stack::with_empty_stack(|| {
            for job in jobs {
                job.run();
            }
        });
        POLLING.with(|polling| polling.set(previous));
        // Jobs that were woken on this thread meanwhile have woken no waiter, and the budget may have
        // left others unpolled. Make sure that somebody comes back for them.
        self.wake_waiter();
    }

    /// Returns whether the calling code is running inside one of this queue's jobs. Such code must not
    /// poll the other jobs or wait to poll them, because the caller that polls the job does that.
    fn is_polling_on_this_thread(&self) -> bool {
        POLLING.with(Cell::get) == self.address()
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// Wakes one suspended caller to poll the woken jobs, if there are such jobs and such a caller.
    #[cold]
    fn wake_waiter(&self) {
        // If this thread is polling jobs, `poll_jobs` calls this method again when it has finished.
        if !self.summary.has_due.load(Ordering::Acquire) || self.is_polling_on_this_thread() {
            return;
        }
        let mut state = self.state.lock();
        // A waiter inside a runtime polls only driverless jobs, so waking it is useless without one.
        let include_in_runtime = !state.driverless.is_empty();
        let Some(waker) = state.waiters.take_preferred(include_in_runtime) else { return };
        // The new epoch tells the waiter that its waker has left the queue and must be added again.
        self.summary.wake_epoch.fetch_add(1, Ordering::Release);
        // The waker may call back into this module, so unlock first.
        drop(state);
        waker.wake();
    }
}
