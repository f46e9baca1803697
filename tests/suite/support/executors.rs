//! Helpers that run an async test on several executors.

use std::cell::Cell;
use std::task::Poll;
use std::time::Duration;

use tests::watchdog;

/// A grace period that is short enough for a test to wait out.
pub const BRIEF: Duration = Duration::from_millis(40);

/// Returns a future that yields once, on any executor. The future is deliberately not `Sync`, so
/// tests that await a pause also check that the library does not require `Sync` futures.
pub fn pause() -> impl Future<Output = ()> + Send {
    let paused = Cell::new(false);
    std::future::poll_fn(move |task| {
        task.waker().wake_by_ref();
        if paused.replace(true) { Poll::Ready(()) } else { Poll::Pending }
    })
}

/// Runs an async test three times under a watchdog: as a task on tokio's current-thread runtime, as a
/// task on its multi-thread runtime, and on `futures_executor`. Timers are not available.
pub fn everywhere<F: Future<Output = ()> + Send + 'static>(scenario: fn() -> F) {
    watchdog(move || {
        for mut runtime in [
            tokio::runtime::Builder::new_current_thread(),
            tokio::runtime::Builder::new_multi_thread(),
        ] {
            let runtime = runtime.build().unwrap();
            runtime.block_on(runtime.spawn(scenario())).unwrap();
        }
        futures_executor::block_on(scenario());
    });
}

/// Runs an async test twice under a watchdog: on tokio's current-thread runtime and on its
/// multi-thread runtime. Timers and I/O are enabled.
pub fn on_tokio<F: Future<Output = ()> + Send + 'static>(scenario: fn() -> F) {
    watchdog(move || {
        for mut runtime in [
            tokio::runtime::Builder::new_current_thread(),
            tokio::runtime::Builder::new_multi_thread(),
        ] {
            runtime.enable_all().build().unwrap().block_on(scenario());
        }
    });
}
