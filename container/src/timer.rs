//! Timers and future combinators that need no async runtime.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::time::{Duration, Instant};

use futures_timer::Delay;
use futures_util::future::{BoxFuture, Either, FutureExt, select};
use futures_util::stream::{FuturesUnordered, TryStreamExt};

use crate::error::Result;
use crate::sync::{HAS_THREADS, catch_panic, delay};

/// The longest time that a close or shutdown waits for the future of a cancelled scope to be dropped. After this time,
/// the scope is rolled back anyway.
///
/// The future that runs in a cancelled scope is dropped when its task is next polled. That poll may never happen, so a
/// wait without a limit could last forever.
pub(crate) const TIME_TO_DROP_WORK: Duration = Duration::from_secs(1);

/// The time after which a waiting call logs a warning that says what the call is waiting for. The time applies to
/// `Container::run`, and to closing a scope or container.
pub(crate) const LONG_WAIT: Duration = Duration::from_secs(5);

/// Completes after `duration`, without needing an async runtime. The function uses a timer thread if it can, and
/// otherwise yields to the executor in a loop.
///
/// In WebAssembly, do not use this function as a timeout for the user's I/O. The loop keeps a browser from completing
/// any I/O until the sleep ends.
pub(crate) async fn sleep(duration: Duration) {
    // This check starts the timer thread, unless that thread is running already.
    if has_timer_thread() {
        delay(duration).await;
    } else if let Some(start) = now() {
        // The system cannot start a thread, so watch the clock.
        while start.elapsed() < duration {
            yield_now().await;
        }
    } else {
        // WebAssembly has neither threads nor a clock, so each yield counts as one millisecond. In a browser these
        // yields are microtasks, so no timer or fetch can complete before the loop ends.
        for _ in 0..duration.as_millis() {
            yield_now().await;
        }
    }
}

/// Completes after `duration`, or never if no timer thread is available. `sleep` would fall back to a busy loop in that
/// case. Use this function to delay an optional action, such as a warning, that does not justify a busy loop.
pub(crate) async fn sleep_without_spinning(duration: Duration) {
    if has_timer_thread() { delay(duration).await } else { pending().await }
}

/// Blocks the current thread for a millisecond, so that other threads can run, and returns `true`.
/// On a target without threads, returns `false` at once.
pub(crate) fn pause_thread() -> bool {
    if HAS_THREADS {
        std::thread::sleep(Duration::from_millis(1));
    }
    HAS_THREADS
}

/// Returns the current time, or `None` in WebAssembly, which has no clock.
pub(crate) fn now() -> Option<Instant> {
    if HAS_THREADS { Some(Instant::now()) } else { None }
}

/// Starts the timer thread if necessary, and returns whether that thread is running.
/// Logs a warning the first time that the system refuses to start the thread.
fn has_timer_thread() -> bool {
    static IS_RUNNING: AtomicBool = AtomicBool::new(false);
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    if !HAS_THREADS {
        return false;
    }
    if IS_RUNNING.load(Ordering::Relaxed) {
        return true;
    }
    // A `Delay` reports a missing thread only by panicking, which prints a message. So first check
    // quietly that a thread can be started, and catch the panic in case the next attempt still fails.
    let can_spawn = std::thread::Builder::new().spawn(|| {}).map(|thread| thread.join()).is_ok();
    if can_spawn && catch_panic(|| Delay::new(Duration::ZERO).now_or_never()).is_some() {
        IS_RUNNING.store(true, Ordering::Relaxed);
        return true;
    }
    if !HAS_WARNED.swap(true, Ordering::Relaxed) {
        tracing::warn!(
            "no thread could be started for the timer, so time limits are kept by polling"
        );
    }
    false
}

/// Returns the output of `work`, or `None` if `cancel` completes first. `work` is always polled first, so
/// its output is returned if both futures are ready.
pub(crate) async fn run_until<F: Future>(work: F, cancel: impl Future) -> Option<F::Output> {
    match select(pin!(work), pin!(cancel)).await {
        Either::Left((output, _)) => Some(output),
        Either::Right(_) => None,
    }
}

/// Awaits `futures` concurrently, until all have succeeded or one has failed. The futures are boxed so that
/// this function is compiled only once.
pub(crate) async fn all_succeed(futures: Vec<BoxFuture<'_, Result<()>>>) -> Result<()> {
    FuturesUnordered::from_iter(futures).try_collect().await
}

/// Returns a future that is pending once, so that the executor can poll its other tasks.
pub(crate) fn yield_now() -> impl Future<Output = ()> {
    let mut has_yielded = false;
    poll_fn(move |cx| {
        if has_yielded {
            return Poll::Ready(());
        }
        has_yielded = true;
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}
