//! Runs the jobs that nobody awaits, for a container and all its relatives.
//!
//! async-task polls a job, and this says who does: a driver that is spawned for it inside a tokio
//! runtime, and any [`Waiter`] that is polled. A job that is due lies in one queue, and no driver owns
//! it. So when a runtime drops its drivers, the next waiter goes on.
//!
//! No waker is called or dropped under the lock, since it may lead back here.

mod runtime;
mod waiter;

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::{Context, Poll};

use async_task::{Runnable, Task};
use futures_util::future::{BoxFuture, poll_fn};
use parking_lot::Mutex;
use runtime::Runtime;
use rustc_hash::FxHashMap;
use waiter::Waiters;
pub(crate) use waiter::{Interest, Waiter};

use crate::stop::Stop;
use crate::sync::{contain, thread_local, unique_number};

/// How many polls of jobs one poll of a waiter may take, so that its own work gets on too.
const POLLS_AT_A_TIME: usize = 64;

// The address of the background whose job this thread is polling.
thread_local!(static POLLING: Cell<usize> = const { Cell::new(0) });

#[derive(Default)]
pub(crate) struct Background {
    news: News,
    state: Mutex<State>,
}

/// Every poll of a unit of work reads this, so it lies apart from what those write.
#[derive(Default)]
#[repr(align(128))]
struct News {
    /// Whether `due` has any.
    has_due: AtomicBool,
    /// How often wakers have been taken out to be woken. It changes under the lock.
    calls: AtomicU64,
}

#[derive(Default)]
struct State {
    jobs: FxHashMap<u64, Task<()>>,
    due: VecDeque<Runnable>,
    waiters: Waiters,
    attendances: usize,
}

/// Held by whatever could still become a waiter. Jobs keep their container alive, so when the last
/// of these goes, they are dropped unfinished, or nothing ever would be.
#[repr(align(128))]
pub(crate) struct Attendance(Arc<Background>);

impl Attendance {
    pub fn new(background: &Arc<Background>) -> Self {
        background.state.lock().attendances += 1;
        Self(background.clone())
    }
}

impl Drop for Attendance {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.attendances -= 1;
        if state.attendances == 0 {
            let jobs = std::mem::take(&mut state.jobs);
            drop(state);
            // Dropping its task makes a job due, and dropping it from the queue drops its future.
            drop(jobs);
            while self.0.next_due().is_some() {}
        }
    }
}

impl Background {
    /// Takes on a job. The result is requested once the job has ended, and has been dropped.
    pub fn spawn(self: &Arc<Self>, future: BoxFuture<'static, ()>) -> Stop {
        let (attendance, number, ended) = (Attendance::new(self), unique_number(), Stop::new());
        let (runtime, background) = (Runtime::current(), Arc::downgrade(self));
        let mut job = Job { future: Some(future), ended: ended.clone() };
        let (own_runtime, own_background) = (runtime.clone(), background.clone());
        let future = async move {
            poll_fn(|task| own_runtime.around(|| job.poll(task))).await;
            let own_task =
                own_background.upgrade().and_then(|it| it.state.lock().jobs.remove(&number));
            own_task.into_iter().for_each(Task::detach);
        };
        let schedule = move |job| {
            if let Some(background) = background.upgrade() {
                background.schedule(job);
            }
        };
        let (job, task) = async_task::spawn(future, schedule);
        self.state.lock().jobs.insert(number, task);
        runtime.spawn_driver(attendance, &ended, || job.schedule());
        ended
    }

    fn schedule(&self, job: Runnable) {
        let mut state = self.state.lock();
        state.due.push_back(job);
        self.news.has_due.store(true, Ordering::Release);
        drop(state);
        self.call_for_polling();
    }

    fn next_due(&self) -> Option<Runnable> {
        let mut state = self.state.lock();
        let job = state.due.pop_front();
        self.news.has_due.store(!state.due.is_empty(), Ordering::Release);
        job
    }

    /// Polls the jobs that are due, and waits for none.
    #[inline]
    pub fn advance(&self) {
        if self.news.has_due.load(Ordering::Acquire) && !self.is_polling_here() {
            self.poll_due();
        }
    }

    #[cold]
    fn poll_due(&self) {
        let outer = POLLING.with(|it| it.replace(std::ptr::from_ref(self).addr()));
        std::iter::from_fn(|| self.next_due()).take(POLLS_AT_A_TIME).for_each(|job| _ = job.run());
        POLLING.with(|it| it.set(outer));
        self.call_for_polling();
    }

    /// A job neither polls nor waits for the others, since whoever polls it does that.
    fn is_polling_here(&self) -> bool {
        POLLING.with(Cell::get) == std::ptr::from_ref(self).addr()
    }

    #[inline]
    fn call_for_polling(&self) {
        if self.news.has_due.load(Ordering::Acquire) && !self.is_polling_here() {
            self.wake_waiters();
        }
    }

    #[cold]
    fn wake_waiters(&self) {
        let mut state = self.state.lock();
        let wakers = state.waiters.choose();
        self.news.calls.fetch_add(1, Ordering::Release);
        drop(state);
        wakers.into_iter().for_each(std::task::Waker::wake);
    }
}

/// Keeps a job's panics from the stranger who polls or drops it.
struct Job {
    future: Option<BoxFuture<'static, ()>>,
    ended: Stop,
}

impl Job {
    fn poll(&mut self, task: &mut Context<'_>) -> Poll<()> {
        let Some(future) = &mut self.future else { return Poll::Ready(()) };
        contain(|| future.as_mut().poll(task)).unwrap_or(Poll::Ready(()))
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        contain(|| drop(self.future.take()));
        self.ended.request();
    }
}
