//! Runs the jobs that nobody awaits, for a container and all its relatives.
//!
//! async-task polls a job, and this says who does:
//!
//! | the job | is polled by |
//! |---|---|
//! | began inside a tokio runtime | a **driver**, which is a task of its own there. Callers outside any runtime poll it too, since that runtime may be standing still |
//! | began elsewhere, or its runtime has dropped the driver | any caller of the container, after its own work. One [`Waiter`] is woken at a time |
//!
//! Whoever waits for a job to end also [helps](Job::help) it. No waker is called or dropped under the
//! lock, since it may lead back here.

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

/// How many polls of jobs one poll of a waiter may take, so that its own work gets on too.
const POLLS_AT_A_TIME: usize = 64;

// The address of the background whose job this thread is polling.
thread_local!(static POLLING: Cell<usize> = const { Cell::new(0) });

#[derive(Default)]
pub(crate) struct Background {
    news: News,
    state: BriefLock<QueueState>,
}

/// Every poll of a unit of work reads this, so it lies apart from what those write. It changes under
/// the lock.
#[derive(Default)]
#[repr(align(128))]
struct News {
    /// Whether any job is due, and whether one without a driver is.
    has_due: AtomicBool,
    has_driverless: AtomicBool,
    /// How often wakers have been taken out to be woken.
    wake_epoch: AtomicU64,
}

#[derive(Default)]
struct QueueState {
    /// All the unfinished jobs, by number.
    jobs: FxHashMap<u64, Task<()>>,
    /// The jobs that are due, by number.
    driven: BTreeMap<u64, Runnable>,
    driverless: BTreeMap<u64, Runnable>,
    /// The number of the job that a caller polled last. The next goes on after it, so that none starves.
    last_polled: u64,
    waiters: WaitingPollers,
    pollers: usize,
}

/// Held by whatever could still poll a job. Jobs keep their container alive, so when the last of these
/// goes, they are dropped unfinished, or nothing ever would be.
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
        let mut state = self.0.state.lock();
        state.pollers -= 1;
        if state.pollers == 0 {
            let jobs = std::mem::take(&mut state.jobs);
            drop(state);
            // Dropping its task makes a job due, and dropping it from the queue drops its future.
            drop(jobs);
            while self.0.next_due(true).is_some() {}
        }
    }
}

impl Background {
    /// Changes the jobs that are due, and publishes the news of that.
    fn change_due<R>(&self, change: impl FnOnce(&mut QueueState) -> R) -> R {
        let mut state = self.state.lock();
        let result = change(&mut state);
        let has_driverless = !state.driverless.is_empty();
        self.news.has_driverless.store(has_driverless, Ordering::Release);
        self.news.has_due.store(has_driverless || !state.driven.is_empty(), Ordering::Release);
        result
    }

    fn next_due(&self, may_take_driven: bool) -> Option<Runnable> {
        self.change_due(|QueueState { driven, driverless, last_polled, .. }| {
            let after_last =
                |due: &BTreeMap<u64, _>| due.range(*last_polled + 1..).next().map(|it| *it.0);
            let first = |due: &BTreeMap<u64, _>| due.keys().next().copied();
            let queues = || [&*driverless].into_iter().chain(may_take_driven.then_some(&*driven));
            let next = queues()
                .filter_map(after_last)
                .min()
                .or_else(|| queues().filter_map(first).min())?;
            *last_polled = next;
            driverless.remove(&next).or_else(|| driven.remove(&next))
        })
    }

    /// Whether a job is due that the calling thread is to poll.
    #[inline]
    fn has_due_here(&self) -> bool {
        self.news.has_due.load(Ordering::Acquire) && self.may_poll_here()
    }

    #[cold]
    fn may_poll_here(&self) -> bool {
        (self.news.has_driverless.load(Ordering::Acquire) || !Runtime::is_inside_any())
            && !self.is_polling_here()
    }

    /// Polls the jobs that are due, and waits for none.
    #[inline]
    pub fn poll_due_jobs(&self) {
        if self.has_due_here() {
            self.poll_due();
        }
    }

    #[cold]
    fn poll_due(&self) {
        let may_take_driven = !Runtime::is_inside_any();
        self.poll_jobs(std::iter::from_fn(|| self.next_due(may_take_driven)).take(POLLS_AT_A_TIME));
    }

    /// A job has nothing to do with what the calling thread is building, so it gets a trail of its own.
    fn poll_jobs(&self, jobs: impl IntoIterator<Item = Runnable>) {
        let outer = POLLING.with(|it| it.replace(std::ptr::from_ref(self).addr()));
        stack::with_empty_stack(|| jobs.into_iter().for_each(|job| _ = job.run()));
        POLLING.with(|it| it.set(outer));
        self.wake_waiter();
    }

    /// A job neither polls nor waits for the others, since whoever polls it does that.
    fn is_polling_here(&self) -> bool {
        POLLING.with(Cell::get) == std::ptr::from_ref(self).addr()
    }

    /// Wakes one waiter that may poll the jobs that are due, if any are.
    #[cold]
    fn wake_waiter(&self) {
        if !self.news.has_due.load(Ordering::Acquire) || self.is_polling_here() {
            return;
        }
        let mut state = self.state.lock();
        let may_be_in_runtime = !state.driverless.is_empty();
        let Some(waker) = state.waiters.choose(may_be_in_runtime) else { return };
        self.news.wake_epoch.fetch_add(1, Ordering::Release);
        drop(state);
        waker.wake();
    }
}
