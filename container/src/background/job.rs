//! One job: starting it, driving it on its runtime, and helping it from outside.

use std::future::{pending, poll_fn};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use async_task::{Runnable, Task};
use futures_util::future::BoxFuture;

use super::{Background, PollerGuard, QueueState, Runtime};
use crate::latch::Latch;
use crate::sync::{Event, catch_panic, serials};
use crate::timer::{run_until, sleep, yield_now};

/// How long a caller on a job's own runtime leaves the job to its driver.
const TIME_FOR_DRIVER: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct Job(Arc<Shared>);

struct Shared {
    number: u64,
    background: Weak<Background>,
    runtime: Runtime,
    /// Whether a task on the job's runtime polls the job. This changes under the background's lock.
    has_driver: AtomicBool,
    polls_by_driver: AtomicU64,
    became_due: Event,
    ended: Latch,
}

impl Background {
    /// Takes on a job, and gives it a driver if the caller is inside a runtime.
    pub fn spawn(self: &Arc<Self>, future: BoxFuture<'static, ()>) -> Job {
        let (poller_guard, runtime) = (PollerGuard::new(self), Runtime::current());
        let job = Job(Arc::new(Shared {
            number: serials(1),
            background: Arc::downgrade(self),
            has_driver: runtime.exists().into(),
            runtime,
            polls_by_driver: AtomicU64::new(0),
            became_due: Event::new(),
            ended: Latch::default(),
        }));
        let mut work = Contained { future: Some(future), job: job.clone() };
        let scheduled = job.clone();
        let (runnable, task) =
            async_task::spawn(poll_fn(move |cx| work.poll(cx)), move |runnable| {
                scheduled.schedule(runnable)
            });
        self.state.lock().jobs.insert(job.0.number, task);
        runnable.schedule();
        if job.0.runtime.exists() {
            job.0.runtime.spawn(Driver(job.clone(), poller_guard).drive());
        }
        job
    }
}

impl Job {
    /// A `Latch` that is requested once the job has ended, and its future has been dropped.
    pub fn ended(&self) -> Latch {
        self.0.ended.clone()
    }

    fn has_driver(&self) -> bool {
        self.0.has_driver.load(Ordering::Acquire)
    }

    fn schedule(&self, runnable: Runnable) {
        let Some(background) = self.0.background.upgrade() else { return };
        background.change_due(|state| {
            let due = if self.has_driver() { &mut state.driven } else { &mut state.driverless };
            due.insert(self.0.number, runnable)
        });
        self.0.became_due.notify(usize::MAX);
        background.wake_waiter();
    }

    /// Completes when the job is due, and waiting for its driver.
    async fn due(&self, background: &Background) {
        loop {
            let listener = self.0.became_due.listen();
            if background.state.lock().driven.contains_key(&self.0.number) {
                return;
            }
            listener.await;
        }
    }

    /// Polls the job, unless somebody else has meanwhile, and then lets other tasks run.
    async fn poll_once(&self, background: &Background) {
        background.poll_jobs(background.change_due(|state| state.driven.remove(&self.0.number)));
        yield_now().await;
    }

    /// Polls the job on this thread if it is due, and tells whether it was.
    pub fn poll_if_due(&self) -> bool {
        let Some(background) = self.0.background.upgrade() else { return false };
        let due = background.change_due(|QueueState { driven, driverless, .. }| {
            driven.remove(&self.0.number).or_else(|| driverless.remove(&self.0.number))
        });
        due.map(|runnable| background.poll_jobs([runnable])).is_some()
    }

    /// Polls the job in place of a driver whose runtime may be standing still. It never completes.
    ///
    /// A caller on that very runtime gives the driver some time first. If the driver does not come,
    /// the caller is blocking the runtime's thread.
    pub async fn help(&self) {
        let background = self.0.background.upgrade();
        let Some(background) = background.filter(|it| !it.is_polling_here()) else {
            return pending().await;
        };
        let polls_by_driver = || self.0.polls_by_driver.load(Ordering::Relaxed);
        let mut stalled_at = None;
        loop {
            self.due(&background).await;
            let polls = polls_by_driver();
            if self.0.runtime.is_current() && stalled_at != Some(polls) {
                sleep(TIME_FOR_DRIVER).await;
                stalled_at = Some(polls);
            } else {
                self.poll_once(&background).await;
            }
        }
    }
}

/// The task that polls one job on its runtime. If the runtime drops it, the job is anybody's to poll.
struct Driver(Job, PollerGuard);

impl Driver {
    async fn drive(self) {
        let Self(job, PollerGuard(background)) = &self;
        while run_until(job.0.ended.wait(), job.due(background)).await.is_none() {
            job.0.polls_by_driver.fetch_add(1, Ordering::Relaxed);
            job.poll_once(background).await;
        }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        let Self(Job(job), PollerGuard(background)) = self;
        background.change_due(|state| {
            job.has_driver.store(false, Ordering::Release);
            state.driverless.extend(state.driven.remove_entry(&job.number));
        });
        background.wake_waiter();
    }
}

/// The future of a job. It keeps its panics from the stranger who polls or drops it.
struct Contained {
    future: Option<BoxFuture<'static, ()>>,
    job: Job,
}

impl Contained {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let (Some(future), job) = (&mut self.future, &self.job) else { return Poll::Ready(()) };
        let poll = || job.0.runtime.around(job.has_driver(), || future.as_mut().poll(cx));
        let poll = catch_panic(poll).unwrap_or(Poll::Ready(()));
        if let (Poll::Ready(()), Some(background)) = (poll, job.0.background.upgrade()) {
            let own_task = background.state.lock().jobs.remove(&job.0.number);
            own_task.into_iter().for_each(Task::detach);
        }
        poll
    }
}

impl Drop for Contained {
    fn drop(&mut self) {
        catch_panic(|| drop(self.future.take()));
        self.job.0.ended.set();
    }
}
