//! Listens for the operating system's signals that ask a process to stop.

use std::future::poll_fn;
use std::task::Poll;

#[cfg(unix)]
use tokio::signal::unix::{SignalKind, signal};
#[cfg(windows)]
use tokio::signal::windows::{ctrl_break, ctrl_c};

use crate::error::{Error, ErrorKind, Result};

/// Returns a future that completes when the process is asked to stop, by Ctrl-C or SIGTERM. Pass the future to
/// [`Container::run`](crate::Container::run) to shut the application down gracefully.
///
/// This function needs the Cargo feature `tokio`.
///
/// ```no_run
/// use container::{Container, stop_signal};
///
/// async fn serve(app: Container) -> container::Result<()> {
///     // Runs the background tasks until a signal arrives, then stops them and closes the container.
///     app.run(stop_signal()?).await
/// }
/// ```
///
/// Listening begins with this call, so a signal that arrives before the future is polled is not lost. On Unix, neither
/// signal terminates the process from then on. On Windows, the signals are Ctrl-C and Ctrl-Break, and a second signal
/// that arrives after the future has completed does terminate the process.
///
/// # Errors
///
/// Returns a `Failed` error if it is called outside a tokio runtime, or if the operating system refuses to install the
/// signal handlers.
///
/// ```
/// # use container::{ErrorKind, stop_signal};
/// // No runtime is running here.
/// assert!(stop_signal().is_err_and(|error| error.kind() == ErrorKind::Failed));
/// ```
///
/// # Panics
///
/// Panics if the tokio runtime was built without `enable_io`, as tokio's own signal functions do.
pub fn stop_signal() -> Result<impl Future<Output = ()> + Send + 'static> {
    listen_for_signals()
        .map_err(|cause| Error::new(ErrorKind::Failed, "listening for signals").caused_by(cause))
}

/// Installs the handlers for this platform's two stop signals, and returns a future that completes when either arrives.
fn listen_for_signals() -> anyhow::Result<impl Future<Output = ()> + Send + 'static> {
    // Tokio's signal functions may panic outside a runtime, so check first and return an error instead.
    tokio::runtime::Handle::try_current()?;

    #[cfg(unix)]
    let mut interrupt = signal(SignalKind::interrupt())?;
    #[cfg(unix)]
    let mut terminate = signal(SignalKind::terminate())?;

    #[cfg(windows)]
    let mut interrupt = ctrl_c()?;
    #[cfg(windows)]
    let mut terminate = ctrl_break()?;

    Ok(poll_fn(move |cx| {
        let has_signal = interrupt.poll_recv(cx).is_ready() || terminate.poll_recv(cx).is_ready();
        if has_signal { Poll::Ready(()) } else { Poll::Pending }
    }))
}
