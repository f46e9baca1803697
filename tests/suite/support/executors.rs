//! Helpers for async scenarios.

use std::cell::Cell;
use std::task::Poll;
use std::time::Duration;

use tests::watchdog;

/// A grace period that is short enough for a test to wait out.
pub const BRIEF: Duration = Duration::from_millis(40);

/// An await point that needs no particular executor, in a future that is not `Sync`.
pub fn pause() -> impl Future<Output = ()> + Send {
    let paused = Cell::new(false);
    std::future::poll_fn(move |task| {
        task.waker().wake_by_ref();
        if paused.replace(true) { Poll::Ready(()) } else { Poll::Pending }
    })
}

/// Runs a scenario on both flavours of tokio and on a second executor.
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

/// Runs a scenario on both flavours of tokio, with timers.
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
