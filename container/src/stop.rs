//! The request that a background task ends. Inside the crate it also serves for any news that comes once.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::sync::Event;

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
pub struct Stop(Arc<Request>);

#[derive(Default)]
struct Request {
    is_made: AtomicBool,
    made: Event,
}

impl Stop {
    /// One that has not been requested.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes the request. On a task's own `Stop`, it concerns that task alone.
    pub fn request(&self) {
        self.0.is_made.store(true, Ordering::SeqCst);
        self.0.made.notify(usize::MAX);
    }

    /// Makes the request when the result is dropped.
    pub(crate) fn request_on_drop(&self) -> RequestOnDrop {
        RequestOnDrop(self.clone())
    }

    /// Whether the request has been made.
    pub fn is_requested(&self) -> bool {
        self.0.is_made.load(Ordering::SeqCst)
    }

    /// Completes once the request has been made.
    pub fn requested(&self) -> impl Future<Output = ()> + Send + 'static + use<> {
        let stop = self.clone();
        async move {
            let listener = stop.0.made.listen();
            if !stop.is_requested() {
                listener.await;
            }
        }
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
