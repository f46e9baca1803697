//! Defines `Job`, which represents one background job: a future that no caller awaits. This module
//! starts a job, and gives the job a tokio task to poll it if there is a runtime. It also lets a
//! waiting caller poll the job when that runtime has stalled.

use std::future::{pending, poll_fn};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use async_task::Runnable;
use futures_util::future::BoxFuture;

use super::{Background, PollerGuard, Runtime};
use crate::latch::Latch;
use crate::sync::{Event, catch_panic, serials};
use crate::timer::{run_until, sleep, yield_now};

/// How long a caller that is waiting for a background job leaves the polling to the job's own tokio
/// task. If that task makes no attempt in this time, the caller assumes that the runtime is
/// stalled, and polls the job itself.
// The delay applies only to callers on the same runtime as the job.
const DRIVER_TIMEOUT: Duration = Duration::from_secs(1);

/// A shared reference to a background job, which is a future that no caller awaits. Dropping the
/// reference does not cancel the job.
#[derive(Clone)]
pub(crate) struct Job(Arc<JobState>);

/// The state that the clones of a [`Job`] share.
struct JobState {
    /// The job's key in the background queue. A newer job has a higher number.
    number: u64,
    background: Weak<Background>,
    /// The async runtime in which the job was spawned, if there was one.
    runtime: Runtime,
    /// Whether the job has a driver, which is a task on the job's runtime that polls the job. The
    /// flag changes only under the background queue's lock.
    has_driver: AtomicBool,
    /// The number of times that the job's tokio task has tried to poll the job. If the job has been
    /// woken and this count does not rise, the runtime is stalled, and a waiting caller polls the
    /// job instead.
    polls_by_driver: AtomicU64,
    /// The event that is notified each time the job is woken and queued for polling.
    became_due: Event,
    /// A one-time signal that the job has ended. The signal is set after the job's future has been
    /// dropped, whether or not the future completed.
    ended: Latch,
}

impl Background {
    /// Starts `future` as a background job, and returns a reference to the job. If the caller is
    /// inside a tokio runtime, this method also spawns a task on that runtime to poll the job.
    pub fn spawn(self: &Arc<Self>, future: BoxFuture<'static, ()>) -> Job {
        // The guard goes to the driver. Without a driver it is dropped as this function returns, and
        // if nobody else is left to poll the job, that drops the job rather than leaking it.
        let poller_guard = PollerGuard::new(self);
        let runtime = Runtime::current();
        let job = Job(Arc::new(JobState {
            number: serials(1),
            background: Arc::downgrade(self),
            has_driver: runtime.exists().into(),
            runtime,
            polls_by_driver: AtomicU64::new(0),
            became_due: Event::new(),
            ended: Latch::default(),
        }));

        let mut job_future = JobFuture { future: Some(future), job: job.clone() };
        let job_to_schedule = job.clone();
        let schedule = move |runnable| job_to_schedule.schedule(runnable);
        let (runnable, task) = async_task::spawn(poll_fn(move |cx| job_future.poll(cx)), schedule);

        // Record the task before scheduling it. Once it is scheduled, another thread may finish the
        // job at once, and must find the entry in order to remove it.
        self.state.lock().jobs.insert(job.0.number, task);
        runnable.schedule();
        if job.0.runtime.exists() {
            let driver = Driver { job: job.clone(), poller_guard };
            job.0.runtime.spawn(driver.drive());
        }
        job
    }
}

impl Job {
    /// Returns a latch that is set once the job has ended and its future has been dropped.
    pub fn ended(&self) -> Latch {
        self.0.ended.clone()
    }

    fn has_driver(&self) -> bool {
        self.0.has_driver.load(Ordering::Acquire)
    }

    /// Queues the job for polling, and wakes the tasks that can poll the job. The `async-task`
    /// crate calls this method each time the job's waker is called.
    fn schedule(&self, runnable: Runnable) {
        // If the queue is gone, nobody can poll the job, and dropping `runnable` drops its future.
        let Some(background) = self.0.background.upgrade() else { return };
        background.update_queue(|state| {
            // Read `has_driver` under the lock. A driver that is being dropped moves its job under the
            // same lock, so the job cannot be left in `driven` without a driver.
            let queue = if self.has_driver() { &mut state.driven } else { &mut state.driverless };
            queue.insert(self.0.number, runnable)
        });
        // Wake the job's driver and helpers, and then one of the container's suspended callers.
        self.0.became_due.notify(usize::MAX);
        background.wake_waiter();
    }

    /// Waits until this background job has been woken and needs polling.
    ///
    /// Call this method only for a job that has its own tokio task. Woken jobs with such a task and
    /// woken jobs without one are kept in two separate queues, and this method watches only the first
    /// queue.
    async fn wait_until_due(&self, background: &Background) {
        loop {
            // Listen before checking the queue, so that a wake-up between the two steps is not missed.
            let listener = self.0.became_due.listen();
            if background.state.lock().driven.contains_key(&self.0.number) {
                return;
            }
            listener.await;
        }
    }

    /// Polls the background job once if it has been woken, and then yields to the executor. The job
    /// must have its own tokio task, because this method checks only the queue of such jobs.
    async fn poll_once(&self, background: &Background) {
        // Another caller may have taken the job since it was woken. There is then nothing to poll.
        let runnable = background.update_queue(|state| state.driven.remove(&self.0.number));
        background.poll_jobs(runnable);
        // A job that keeps waking itself must not starve the other tasks on this thread.
        yield_now().await;
    }

    /// Polls the job on the calling thread if the job has been woken. Returns whether it was polled.
    pub fn poll_if_due(&self) -> bool {
        let Some(background) = self.0.background.upgrade() else { return false };
        let number = self.0.number;
        let runnable = background.update_queue(|state| {
            state.driven.remove(&number).or_else(|| state.driverless.remove(&number))
        });
        let Some(runnable) = runnable else { return false };
        background.poll_jobs([runnable]);
        true
    }

    /// Polls the job from the caller's task, as a fallback in case the job's own tokio runtime is
    /// not running. The returned future never completes, so the caller must race it against a
    /// future that waits for the job to end.
    pub async fn help(&self) {
        let Some(background) = self.0.background.upgrade() else { return pending().await };
        // One job does not poll another. The caller that is polling the current job does that.
        if background.is_polling_on_this_thread() {
            return pending().await;
        }
        // The driver's count of polls at the start of the last timeout.
        let mut polls_before_timeout = None;
        loop {
            self.wait_until_due(&background).await;
            let polls = self.0.polls_by_driver.load(Ordering::Relaxed);
            let is_driver_stalled = polls_before_timeout == Some(polls);
            if self.0.runtime.is_current() && !is_driver_stalled {
                // On the job's own runtime the driver should run soon, so give it time. If its count
                // is unchanged afterwards, this caller must be blocking the runtime's thread.
                sleep(DRIVER_TIMEOUT).await;
                polls_before_timeout = Some(polls);
            } else {
                self.poll_once(&background).await;
            }
        }
    }
}

/// The runtime task that polls one background job. If the runtime drops this task, as it does when it
/// shuts down, the job survives and any caller of the container may poll it.
struct Driver {
    job: Job,
    poller_guard: PollerGuard,
}

impl Driver {
    /// Polls the job each time it is woken, until the job has ended.
    async fn drive(self) {
        let job = &self.job;
        let background = &self.poller_guard.0;
        // Another caller may finish the job, which is then never due again. So wait for its end too.
        while run_until(job.0.ended.wait(), job.wait_until_due(background)).await.is_none() {
            job.0.polls_by_driver.fetch_add(1, Ordering::Relaxed);
            job.poll_once(background).await;
        }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        let job = &self.job.0;
        let background = &self.poller_guard.0;
        // Clear the flag and move the job under one lock, so that a racing `schedule` cannot queue the
        // job for this driver afterwards.
        background.update_queue(|state| {
            job.has_driver.store(false, Ordering::Release);
            if let Some(runnable) = state.driven.remove(&job.number) {
                state.driverless.insert(job.number, runnable);
            }
        });
        // If the job was due, a caller of the container must now poll it.
        background.wake_waiter();
    }
}

/// Wraps the future of a background job, and catches its panics. Any caller of the container may poll
/// or drop a job, and must not receive a panic from work that is unrelated to its own.
struct JobFuture {
    /// The job's future. `None` only while this wrapper is being dropped.
    future: Option<BoxFuture<'static, ()>>,
    job: Job,
}

impl JobFuture {
    /// Polls the job's future in the context of the job's runtime. A panic ends the job.
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let Some(future) = &mut self.future else { return Poll::Ready(()) };
        let job = &self.job;
        let polled =
            catch_panic(|| job.0.runtime.in_context(job.has_driver(), || future.as_mut().poll(cx)));
        if polled == Some(Poll::Pending) {
            return Poll::Pending;
        }
        // The job has finished or panicked, so remove it from the list of unfinished jobs.
        if let Some(background) = job.0.background.upgrade() {
            let own_task = background.state.lock().jobs.remove(&job.0.number);
            if let Some(own_task) = own_task {
                // Dropping the `Task` would cancel the job in the middle of this poll.
                own_task.detach();
            }
        }
        Poll::Ready(())
    }
}

impl Drop for JobFuture {
    fn drop(&mut self) {
        // Drop the future first, so that whoever waits for the job finds its resources released.
        catch_panic(|| drop(self.future.take()));
        self.job.0.ended.set();
    }
}
