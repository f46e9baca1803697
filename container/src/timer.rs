//! Waiting for some time or for other tasks, with no async runtime.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::time::{Duration, Instant};

use futures_timer::Delay;
use futures_util::future::{BoxFuture, Either, FutureExt, select};
use futures_util::stream::{FuturesUnordered, TryStreamExt};

use crate::error::Result;
use crate::sync::{HAS_THREADS, contain, delay};

/// How long cancelled work gets to be dropped, before it is rolled back even so. Nobody may be polling it.
pub(crate) const TIME_TO_DROP_WORK: Duration = Duration::from_secs(1);

/// A wait that has lasted this long is logged, with what it is for.
pub(crate) const LONG_WAIT: Duration = Duration::from_secs(5);

/// [`sleep`] for something that can be done without. If there is no timer thread, it never completes.
pub(crate) async fn alarm(time: Duration) {
    if has_timer_thread() { delay(time).await } else { pending().await }
}

/// Gives other threads a millisecond, and tells whether there can be any.
pub(crate) fn pause_thread() -> bool {
    HAS_THREADS.then(|| std::thread::sleep(Duration::from_millis(1))).is_some()
}

/// The timer has a thread of its own, which is started only if this is polled. If the system has no
/// thread to give, this reads the clock each time that the executor comes round. Where there is no
/// clock either, each round counts as a millisecond.
pub(crate) async fn sleep(time: Duration) {
    if has_timer_thread() {
        return delay(time).await;
    }
    let (start, mut rounds) = (now(), 0);
    while start.map_or(Duration::from_millis(rounds), |it| it.elapsed()) < time {
        yield_now().await;
        rounds += 1;
    }
}

/// The time, where there is a clock.
pub(crate) fn now() -> Option<Instant> {
    HAS_THREADS.then(Instant::now)
}

fn has_timer_thread() -> bool {
    static IS_RUNNING: AtomicBool = AtomicBool::new(false);
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    if !HAS_THREADS || IS_RUNNING.load(Ordering::Relaxed) {
        return HAS_THREADS;
    }
    // A `Delay` tells of a missing thread only by panicking, so a thread of our own is tried first.
    let can_spawn = std::thread::Builder::new().spawn(|| {}).map(|it| it.join()).is_ok();
    let is_running = can_spawn && contain(|| Delay::new(Duration::ZERO).now_or_never()).is_some();
    IS_RUNNING.fetch_or(is_running, Ordering::Relaxed);
    if !is_running && !HAS_WARNED.swap(true, Ordering::Relaxed) {
        tracing::warn!(
            "no thread could be started for the timer, so time limits are kept by polling"
        );
    }
    is_running
}

/// The result of `work`, unless `cancel` completes while it is waiting.
pub(crate) async fn run_until<F: Future>(work: F, cancel: impl Future) -> Option<F::Output> {
    match select(pin!(work), pin!(cancel)).await {
        Either::Left((result, _)) => Some(result),
        Either::Right(_) => None,
    }
}

/// Awaits them side by side, until all have succeeded or one has failed. They are boxed so that this is
/// compiled once.
pub(crate) async fn all_succeed(all: Vec<BoxFuture<'_, Result<()>>>) -> Result<()> {
    FuturesUnordered::from_iter(all).try_collect().await
}

/// Lets the executor poll its other tasks.
pub(crate) fn yield_now() -> impl Future<Output = ()> {
    let mut has_yielded = false;
    poll_fn(move |cx| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}
