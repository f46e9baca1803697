//! Lets the container's futures, such as async resolves, poll background jobs as well as their own work.
//!
//! A background job is a future that no caller awaits, so without a tokio runtime nothing else may be
//! polling it. When a job is ready to run, this module chooses one of the container's pending futures to
//! wake. That future then polls the job.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, Waker};

use futures_util::future::poll_fn;

use super::{Background, Runtime};
use crate::sync::serials;

/// Decides which suspended future is woken when a background job needs polling. The container's own
/// futures, such as async resolves, poll background jobs in addition to their own work. Only one
/// future is woken at a time, and `High` is chosen before `Low`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PollPriority {
    /// The priority of an async resolve, or of any other future that does not normally wait for
    /// background jobs to finish. Pending futures help to poll those jobs, and one future is woken when
    /// a job is ready to run. A `Low` future is chosen only if no `High` future can poll the job.
    // The future still polls jobs because it may be waiting for a resource, such as a connection,
    // that a job will release.
    Low,
    /// The priority of a future that waits for background jobs to finish, such as the future that runs
    /// or closes a container. Pending futures help to poll those jobs, and one future is woken when a
    /// job is ready to run. A `High` future is chosen in preference to a `Low` future.
    High,
}

/// A sort key that decides which pending future is woken to help with background work. Futures such as
/// async resolves poll background jobs as well as their own work. When a job is ready to run, the future
/// with the greatest key is woken. Keys are compared by priority, and then by a serial number that makes
/// each key unique.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    priority: PollPriority,
    /// A number that is higher for a future that began to wait later.
    serial: u64,
}

/// The wakers of the suspended futures that can poll background jobs. A waker is removed when it is
/// woken, and its future adds it again on the next poll.
#[derive(Default)]
pub(super) struct WaitingPollers {
    /// The wakers of the pending futures, such as async resolves, that were last polled inside a tokio
    /// runtime. One of these futures can be woken to poll a background job that has no tokio task of its
    /// own. A job that has a task does not need their help, because that task polls the job. The keys
    /// determine which future is woken first.
    in_runtime: BTreeMap<Rank, Waker>,
    /// The wakers of the pending futures, such as async resolves, that were last polled outside any
    /// tokio runtime. When a background job is ready to run, one of these futures can be woken to poll
    /// the job. They do so even for a job that has its own tokio task, because that task's runtime may
    /// not be running. The keys determine which future is woken first.
    outside_runtime: BTreeMap<Rank, Waker>,
}

impl WaitingPollers {
    /// Chooses a waiting future to poll a background job, and removes and returns its waker. The
    /// future with the highest priority is chosen, and the newest future wins a tie. Futures inside
    /// a tokio runtime are skipped unless `include_in_runtime` is true.
    pub fn take_preferred(&mut self, include_in_runtime: bool) -> Option<Waker> {
        let inside = if include_in_runtime { self.in_runtime.last_entry() } else { None };
        let outside = self.outside_runtime.last_entry();
        let preferred = inside.into_iter().chain(outside).max_by_key(|entry| *entry.key())?;
        Some(preferred.remove())
    }

    /// Stores the waker of the waiting future that `rank` identifies. Returns the waker that was
    /// previously stored for the same future, if any.
    fn insert(&mut self, rank: Rank, waker: Waker, is_in_runtime: bool) -> Option<Waker> {
        // The future may have moved into or out of a runtime, so look in both maps.
        let previous = self.remove(rank);
        let wakers = if is_in_runtime { &mut self.in_runtime } else { &mut self.outside_runtime };
        wakers.insert(rank, waker);
        previous
    }

    fn remove(&mut self, rank: Rank) -> Option<Waker> {
        self.in_runtime.remove(&rank).or_else(|| self.outside_runtime.remove(&rank))
    }
}

/// A helper that a future uses to poll background jobs as well as its own work.
///
/// While the future is pending, its waker is registered with the job queue, so that the future can
/// be woken when a job needs polling. A future that completes on its first poll never registers.
#[derive(Default)]
pub(crate) struct Waiter(Option<QueuedWaker>);

/// A pending future's record of the waker that it has registered with the background job queue. The
/// record lets the future skip registering again on each poll, and unregister when it completes.
struct QueuedWaker {
    background: Arc<Background>,
    rank: Rank,
    /// A clone of the waker that was added to the queue.
    waker: Waker,
    /// The job queue's count of wake-ups, read just before this waker was registered. The queue
    /// removes a waker when it wakes it, so an unchanged count proves that this waker is still
    /// registered.
    wake_epoch: u64,
}

impl QueuedWaker {
    /// Returns whether the future can skip registering `waker` with the job queue. That is the case
    /// if the waker registered earlier wakes the same task, and the queue has woken nobody since.
    /// `wake_epoch` is the queue's current count of wake-ups.
    fn is_up_to_date(&self, waker: &Waker, wake_epoch: u64) -> bool {
        self.wake_epoch == wake_epoch && self.waker.will_wake(waker)
    }
}

impl Waiter {
    /// Polls `own_work`, then polls the background jobs that have been woken, and returns the
    /// result of `own_work`. If that result is `Pending`, the task's waker is also registered with
    /// the job queue, so that the task can be woken to poll a job later.
    #[inline]
    pub fn poll<R>(
        &mut self,
        background: &Arc<Background>,
        priority: PollPriority,
        cx: &mut Context<'_>,
        own_work: impl FnOnce(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<R> {
        let poll = own_work(cx);
        background.poll_due_jobs();
        match poll {
            Poll::Pending => self.wait_for_jobs(background, priority, cx.waker()),
            Poll::Ready(_) => self.stop_waiting(),
        }
        poll
    }

    /// Makes sure that `waker` is registered with the job queue, so that its task can be woken when
    /// a background job needs polling.
    fn wait_for_jobs(
        &mut self,
        background: &Arc<Background>,
        priority: PollPriority,
        waker: &Waker,
    ) {
        // Read the epoch before adding the waker. If the waker is woken just after it is added, the
        // recorded epoch is then out of date, and the next poll adds the waker again.
        let wake_epoch = background.summary.wake_epoch.load(Ordering::Acquire);
        // A request is suspended many times, and usually no job is woken meanwhile. Its waker is then
        // still in the queue, and the queue's lock is not needed.
        let is_queued =
            self.0.as_ref().is_some_and(|queued| queued.is_up_to_date(waker, wake_epoch));
        // A future that runs inside a job cannot poll other jobs, so waking it would be useless.
        if !is_queued && !background.is_polling_on_this_thread() {
            self.queue_waker(background, priority, waker, wake_epoch);
        }
        // A job that was woken after this future polled the jobs, but before its waker was in the
        // queue, may have found nobody to wake. Check again so that the job is not left unpolled.
        if background.has_job_for_this_thread() {
            background.wake_waiter();
        }
    }

    /// Registers `waker` with the background job queue, replacing any waker that the same future
    /// registered earlier.
    fn queue_waker(
        &mut self,
        background: &Arc<Background>,
        priority: PollPriority,
        waker: &Waker,
        wake_epoch: u64,
    ) {
        let rank = match &self.0 {
            Some(queued) => queued.rank,
            None => Rank { priority, serial: serials(1) },
        };
        // Cloning or dropping a waker runs foreign code, so both happen outside the lock.
        let waker_for_queue = waker.clone();
        let is_in_runtime = Runtime::is_inside_any();
        let previous = background.state.lock().waiters.insert(rank, waker_for_queue, is_in_runtime);
        drop(previous);
        self.0 = Some(QueuedWaker {
            background: background.clone(),
            rank,
            waker: waker.clone(),
            wake_epoch,
        });
    }

    /// Removes the future's waker from the job queue, if the future has ever added one.
    #[inline]
    fn stop_waiting(&mut self) {
        if let Some(queued) = self.0.take() {
            queued.leave_queue();
        }
    }
}

impl QueuedWaker {
    /// Removes the waker from the job queue, because its future has completed or is being dropped.
    fn leave_queue(self) {
        let unused_waker = self.background.state.lock().waiters.remove(self.rank);
        // If the waker is gone, this future was woken to poll a job, and may not have done so. Only
        // one waiter is woken at a time, so pass the wake-up on, or the job could wait forever.
        if unused_waker.is_none() {
            self.background.wake_waiter();
        }
    }
}

impl Drop for Waiter {
    #[inline]
    fn drop(&mut self) {
        self.stop_waiting();
    }
}

impl Background {
    /// Awaits `work` and returns its output, and polls the woken background jobs in the meantime.
    pub async fn poll_jobs_during<F: Future>(
        self: &Arc<Self>,
        priority: PollPriority,
        work: F,
    ) -> F::Output {
        let mut work = pin!(work);
        let mut waiter = Waiter::default();
        poll_fn(|cx| waiter.poll(self, priority, cx, |cx| work.as_mut().poll(cx))).await
    }
}
