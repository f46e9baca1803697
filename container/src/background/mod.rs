//! Runs background jobs: futures that no caller awaits, such as the rollback of a cancelled scope.
//!
//! This module decides which thread or task polls each job:
//!
//! - A job that begins inside a tokio runtime gets a **driver**, which is a tokio task that polls
//!   only that job.
//! - A job without a driver is polled by any thread or future that calls into the container, after
//!   that caller's own work.

// A container shares one `Background` queue with its children. A job is "due" when it has been woken
// and is waiting to be polled. The `async-task` crate does the polling.
//
// A job loses its driver if the runtime drops that task. When a job without a driver is due, one
// suspended caller (a `Waiter`) is woken at a time.
//
// A driver's runtime may not be running. So callers outside any runtime also poll the jobs that have
// a driver, and a caller that waits for a job to end helps to poll it (see `Job::help`).
//
// No waker is called or dropped under the queue's lock, because a waker may call back into this module.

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

/// The maximum number of polls that a caller spends on background jobs before it returns to its own
/// work.
const POLL_BUDGET: usize = 64;

thread_local! {
    /// The address of the [`Background`] whose jobs this thread is polling, or zero if there is none.
    static POLLING: Cell<usize> = const { Cell::new(0) };
}

/// A queue of background jobs: futures that no caller awaits, such as the rollback of a cancelled
/// scope. The queue has no thread of its own. Its jobs are polled by tokio tasks, or by the threads
/// and futures that call into the container.
#[derive(Default)]
pub(crate) struct Background {
    summary: QueueSummary,
    state: BriefLock<QueueState>,
}

/// A summary of the background job queue that can be read without taking the queue's lock. The
/// summary is written only under that lock.
///
/// Every poll of a scope's async work reads the summary. The alignment gives the summary its own
/// cache line, so that writes to neighbouring data do not slow those reads.
#[derive(Default)]
#[repr(align(128))]
struct QueueSummary {
    /// Whether any job has been woken and is waiting to be polled.
    has_due: AtomicBool,
    /// Whether any woken job lacks a tokio task to poll it. Code that calls into the container must
    /// poll such a job.
    has_driverless: AtomicBool,
    /// A counter that increases each time the job queue removes a waiting future's waker and wakes
    /// it. If the counter has not changed, a future knows that its waker is still queued, without
    /// taking the queue's lock.
    wake_epoch: AtomicU64,
}

/// The state behind the lock of a [`Background`] job queue. The queue has no thread of its own, so
/// pending futures, such as async resolves, help to poll its jobs. The state contains the unfinished
/// jobs and the wakers of those futures.
#[derive(Default)]
struct QueueState {
    /// All the unfinished jobs, by job number. Dropping a `Task` cancels its job.
    jobs: FxHashMap<u64, Task<()>>,
    /// The woken jobs that each have their own tokio task to poll them, keyed by job number.
    driven: BTreeMap<u64, Runnable>,
    /// The woken jobs that have no tokio task to poll them, keyed by job number. Code that calls
    /// into the container polls these jobs.
    driverless: BTreeMap<u64, Runnable>,
    /// The ID of the background job that was most recently taken from the queue in round-robin order.
    /// The search for the next job to poll starts after this ID, so that no job starves.
    last_polled: u64,
    /// The wakers of pending futures, such as async resolves, that can be woken to poll a
    /// background job.
    waiters: WaitingPollers,
    /// The number of containers, scopes and tokio tasks that could still poll this queue's jobs.
    /// Each of them owns a [`PollerGuard`]. When the number reaches zero, the unfinished jobs are
    /// dropped.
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

    /// Returns the lowest job number that is at least `start`, among the jobs waiting to be polled.
    /// Jobs that have their own tokio task are skipped unless `include_driven` is true.
    fn first_due_from(&self, start: u64, include_driven: bool) -> Option<u64> {
        let first_in =
            |jobs: &BTreeMap<u64, Runnable>| jobs.range(start..).next().map(|(&number, _)| number);
        let driverless = first_in(&self.driverless);
        let driven = if include_driven { first_in(&self.driven) } else { None };
        driverless.into_iter().chain(driven).min()
    }
}

// The jobs would leak because they keep their container alive, and the container owns the jobs.
//
// To reduce contention between threads, a container has several guards, each shared through its own
// `Arc`. The alignment puts the reference counts of those `Arc`s on separate cache lines.
/// A guard that keeps the unfinished background jobs alive. Everything that could still poll a job
/// has a guard: a `Container`, a `Scope`, or the tokio task that polls the job. Dropping the last
/// guard drops the unfinished jobs, which would otherwise leak.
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

    /// Returns whether there is a woken background job that the calling thread is allowed to poll.
    #[inline]
    fn has_job_for_this_thread(&self) -> bool {
        // Usually no job is due, and this one load is all that a caller pays.
        self.summary.has_due.load(Ordering::Acquire) && self.may_poll_on_this_thread()
    }

    /// Returns whether the calling thread should poll woken background jobs. The job queue has no thread
    /// of its own, so threads that call into the container help to poll the jobs.
    ///
    /// Returns `false` if the thread is already inside one of the jobs, because the code that is polling
    /// that job takes care of the others. Inside a tokio runtime, also returns `false` if every woken
    /// job has its own tokio task to poll it.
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

    /// Returns whether the calling code is running inside one of this queue's background jobs. Such
    /// code must not poll other jobs, or ask to be woken for them. The outer caller that is polling
    /// the current job takes care of the other jobs.
    fn is_polling_on_this_thread(&self) -> bool {
        POLLING.with(Cell::get) == self.address()
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// Wakes one pending future, such as an async resolve, so that it polls the background jobs that are
    /// ready to run. The job queue has no thread of its own, and relies on such futures for help.
    ///
    /// Does nothing if no job is ready. Futures inside a tokio runtime are skipped if every ready job
    /// has its own tokio task, because those futures would leave the jobs to their tasks.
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
