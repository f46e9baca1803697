//! A single-threaded executor that polls woken futures in a random order, determined by a seed.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::Thread;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

/// How long the executor waits for a wake-up before reporting a hang. The only real timers in a
/// simulation are the container's own, and none of those timers runs for longer.
const LONGEST_IDLE: Duration = Duration::from_secs(5);

/// A handle to the executor's queue of newly spawned futures. All clones share the same queue.
#[derive(Clone, Default)]
pub struct Executor(Arc<Mutex<Vec<BoxFuture<'static, ()>>>>);

/// The waker of a spawned future, which records the wake-up and unparks the executor's thread.
struct TaskWaker {
    is_woken: AtomicBool,
    executor_thread: Thread,
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.is_woken.store(true, SeqCst);
        self.executor_thread.unpark();
    }
}

/// A spawned future and its waker.
struct Task {
    future: BoxFuture<'static, ()>,
    waker: Arc<TaskWaker>,
}

impl Task {
    /// Creates a task that is ready for its first poll on the current thread.
    fn new(future: BoxFuture<'static, ()>) -> Self {
        let waker = TaskWaker { is_woken: true.into(), executor_thread: std::thread::current() };
        Self { future, waker: Arc::new(waker) }
    }

    /// Polls the future once, and returns whether the future has finished or panicked.
    fn poll(&mut self) -> bool {
        self.waker.is_woken.store(false, SeqCst);
        let waker = Waker::from(self.waker.clone());
        let poll = AssertUnwindSafe(|| self.future.as_mut().poll(&mut Context::from_waker(&waker)));
        !matches!(catch_unwind(poll), Ok(Poll::Pending))
    }
}

impl Executor {
    /// Queues a future for [`run`](Self::run) to poll.
    pub fn spawn(&self, future: impl Future<Output = ()> + Send + 'static) {
        self.0.lock().push(Box::pin(future));
    }

    /// Polls the spawned futures until all have finished or panicked, and then returns `true`. Returns
    /// `false` if the remaining futures hang.
    pub fn run(&self, rng: &mut Rng) -> bool {
        let mut tasks = Vec::new();
        loop {
            tasks.extend(self.0.lock().drain(..).map(Task::new));
            if tasks.is_empty() {
                return true;
            }
            let woken: Vec<_> = (0..tasks.len())
                .filter(|&index| tasks[index].waker.is_woken.load(SeqCst))
                .collect();
            let Some(chosen) = rng.choice(woken) else {
                let idle = std::time::Instant::now();
                std::thread::park_timeout(LONGEST_IDLE);
                if idle.elapsed() >= LONGEST_IDLE {
                    return false;
                }
                continue;
            };
            if tasks[chosen].poll() {
                tasks.remove(chosen);
            }
        }
    }
}
