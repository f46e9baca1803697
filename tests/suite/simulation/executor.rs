//! An executor that polls one woken future at a time, chosen by a seed.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Wake, Waker};
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;

/// Only the container's own timers are real, and none of them runs for longer than this.
const LONGEST_IDLE: Duration = Duration::from_secs(5);

#[derive(Clone, Default)]
pub struct Executor(Arc<Mutex<Vec<BoxFuture<'static, ()>>>>);

struct Alarm(AtomicBool, std::thread::Thread);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
        self.1.unpark();
    }
}

impl Executor {
    pub fn spawn(&self, future: impl Future<Output = ()> + Send + 'static) {
        self.0.lock().push(Box::pin(future));
    }

    /// Runs until all futures have ended or panicked, and tells whether they did.
    pub fn run(&self, rng: &mut Rng) -> bool {
        let mut futures = Vec::new();
        loop {
            let alarm = || Arc::new(Alarm(true.into(), std::thread::current()));
            futures.extend(self.0.lock().drain(..).map(|future| (future, alarm())));
            if futures.is_empty() {
                return true;
            }
            let woken: Vec<_> =
                (0..futures.len()).filter(|&it| futures[it].1.0.load(SeqCst)).collect();
            let Some(chosen) = rng.choice(woken) else {
                let idle = std::time::Instant::now();
                std::thread::park_timeout(LONGEST_IDLE);
                if idle.elapsed() >= LONGEST_IDLE {
                    return false;
                }
                continue;
            };
            let (future, alarm) = &mut futures[chosen];
            alarm.0.store(false, SeqCst);
            let waker = Waker::from(alarm.clone());
            let poll = AssertUnwindSafe(|| future.as_mut().poll(&mut Context::from_waker(&waker)));
            if catch_unwind(poll).map_or(true, |it| it.is_ready()) {
                drop(futures.remove(chosen));
            }
        }
    }
}
