//! The [`Stop`] token, which asks a background task to return.

use std::fmt;

use crate::latch::Latch;

/// A token that asks a background [task](crate::Registration::task) to finish its current work and return.
///
/// [`Container::run`](crate::Container::run) passes each task a `Stop` of its own, and requests that stop during the
/// shutdown. The task either awaits [`requested`](Self::requested), or checks [`is_requested`](Self::is_requested)
/// between jobs. Clones of a `Stop` share one request.
///
/// ```
/// use container::{Container, Stop};
/// use std::sync::Arc;
/// use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
///
/// #[derive(Default)]
/// struct Metrics {
///     is_flushed: AtomicBool,
/// }
///
/// async fn flush_at_shutdown(metrics: Arc<Metrics>, stop: Stop) -> anyhow::Result<()> {
///     stop.requested().await;
///     metrics.is_flushed.store(true, SeqCst);
///     Ok(())
/// }
///
/// # futures_executor::block_on(async {
/// let mut services = Container::builder();
/// services.register(Metrics::default).singleton().task(flush_at_shutdown);
/// let app = services.build()?;
///
/// let metrics = app.resolve::<Metrics>()?;
/// app.run(async {}).await?; // Starts the task, and shuts down at once.
/// assert!(metrics.is_flushed.load(SeqCst));
/// # anyhow::Ok(()) }).unwrap();
/// ```
#[derive(Clone, Default)]
pub struct Stop(Latch);

impl Stop {
    /// Returns a future that completes once a stop has been requested. The future does not borrow the `Stop`, so you
    /// can pass it to a server as its shutdown signal.
    ///
    /// ```
    /// # use container::Stop;
    /// # use futures_util::FutureExt;
    /// let stop = Stop::new();
    /// assert!(stop.requested().now_or_never().is_none());
    ///
    /// stop.request();
    /// assert!(stop.requested().now_or_never().is_some());
    /// ```
    pub fn requested(&self) -> impl Future<Output = ()> + Send + 'static + use<> {
        self.0.wait()
    }

    /// Returns whether a stop has been requested. A task can check this between two jobs.
    ///
    /// ```
    /// # use container::Stop;
    /// let stop = Stop::new();
    /// let mut jobs_done = 0;
    /// while !stop.is_requested() {
    ///     jobs_done += 1;
    ///     if jobs_done == 3 {
    ///         stop.request();
    ///     }
    /// }
    /// assert_eq!(jobs_done, 3);
    /// ```
    pub fn is_requested(&self) -> bool {
        self.0.is_set()
    }

    /// Creates a `Stop` that has not been requested yet. Use this function to test a task without a container.
    ///
    /// ```
    /// # use container::Stop;
    /// async fn send_reminders(stop: Stop) -> anyhow::Result<()> {
    ///     stop.requested().await;
    ///     Ok(())
    /// }
    ///
    /// let stop = Stop::new();
    /// let task = send_reminders(stop.clone());
    /// stop.request();
    /// assert!(futures_executor::block_on(task).is_ok());
    /// ```
    pub fn new() -> Self {
        Self::default()
    }

    /// Requests a stop, and wakes every future that is waiting for this `Stop` or one of its clones.
    ///
    /// Each task has its own `Stop`, so calling this method on a task's `Stop` does not ask the other tasks to stop.
    ///
    /// ```
    /// # use container::Stop;
    /// let stop = Stop::new();
    /// let stop_for_task = stop.clone();
    ///
    /// stop.request();
    /// assert!(stop_for_task.is_requested());
    /// ```
    pub fn request(&self) {
        self.0.set();
    }

    /// Returns a guard that requests this stop when the guard is dropped.
    pub(crate) fn request_on_drop(&self) -> RequestOnDrop {
        RequestOnDrop(self.clone())
    }
}

impl fmt::Debug for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stop").field("is_requested", &self.is_requested()).finish()
    }
}

/// A guard that requests its [`Stop`] when the guard is dropped.
pub(crate) struct RequestOnDrop(pub Stop);

impl Drop for RequestOnDrop {
    fn drop(&mut self) {
        self.0.request();
    }
}
