//! The signals that ask a process to stop.

use std::future::poll_fn;
use std::task::Poll;

use crate::error::{Error, ErrorKind, Result};

/// Completes at Ctrl-C or SIGTERM, for [`Container::run`](crate::Container::run). Needs the feature
/// `tokio`.
///
/// A signal is heard from this call on, even before the future is polled. On Unix, neither signal
/// ends the process from then on. On Windows the two are Ctrl-C and Ctrl-Break, and a second one, after
/// the future has completed, does end the process.
///
/// ```no_run
/// # async fn serve(app: container::Container) -> container::Result<()> {
/// app.run(container::stop_signal()?).await
/// # }
/// ```
///
/// # Errors
/// `Failed` outside a tokio runtime, or if the system refuses.
///
/// # Panics
/// In a runtime that was built without `enable_io`, as tokio's signals do.
pub fn stop_signal() -> Result<impl Future<Output = ()> + Send + 'static> {
    let listen = || {
        tokio::runtime::Handle::try_current()?;
        #[cfg(unix)]
        let both = {
            use tokio::signal::unix::{SignalKind, signal};
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
        };
        #[cfg(windows)]
        let both = (tokio::signal::windows::ctrl_c()?, tokio::signal::windows::ctrl_break()?);
        anyhow::Ok(both)
    };
    let (mut first, mut second) = listen()
        .map_err(|cause| Error::new(ErrorKind::Failed, "listening for signals").caused_by(cause))?;
    Ok(poll_fn(move |cx| {
        let is_heard = first.poll_recv(cx).is_ready() || second.poll_recv(cx).is_ready();
        if is_heard { Poll::Ready(()) } else { Poll::Pending }
    }))
}
