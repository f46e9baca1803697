//! The request that a background task ends.

use std::fmt;

use crate::latch::Latch;

/// Tells a [task](crate::Registration::task) to finish what it is doing and return.
///
/// Clones share one request. A unit test can make its own:
///
/// ```
/// use container::Stop;
///
/// let stop = Stop::new();
/// let requested = stop.requested();
/// stop.request();
/// futures_executor::block_on(requested);
/// assert!(stop.is_requested());
/// ```
#[derive(Clone, Default)]
pub struct Stop(Latch);

impl Stop {
    /// One that has not been requested.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes the request. On a task's own `Stop`, it concerns that task alone.
    pub fn request(&self) {
        self.0.set();
    }

    /// Makes the request when the result is dropped.
    pub(crate) fn request_on_drop(&self) -> RequestOnDrop {
        RequestOnDrop(self.clone())
    }

    /// Whether the request has been made.
    pub fn is_requested(&self) -> bool {
        self.0.is_set()
    }

    /// Completes once the request has been made.
    pub fn requested(&self) -> impl Future<Output = ()> + Send + 'static + use<> {
        self.0.wait()
    }
}

pub(crate) struct RequestOnDrop(pub Stop);

impl Drop for RequestOnDrop {
    fn drop(&mut self) {
        self.0.request();
    }
}

impl fmt::Debug for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stop").field("is_requested", &self.is_requested()).finish()
    }
}
