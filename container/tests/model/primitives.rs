//! Replacements for the primitives in `src/sync.rs`. They have the same interfaces, but are built on
//! shuttle's primitives, so that the model checker can switch threads wherever they are used.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
pub(crate) use shuttle::sync::MutexGuard as Guard;
pub(crate) use shuttle::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};
pub(crate) use shuttle::thread_local;

/// Returns a future that never completes. Time does not pass in the model checks, so a lost wake-up
/// shows as a deadlock and is not hidden by a timeout.
pub(crate) fn delay(_: Duration) -> impl Future<Output = ()> {
    std::future::pending()
}

/// Blocks the model's thread until `listener` is notified, and returns `true`. The timeout is ignored,
/// because time does not pass in the model checks.
pub(crate) fn block_on(listener: EventListener, _timeout: Option<Duration>) -> bool {
    shuttle::future::block_on(listener);
    true
}

/// Shuttle's mutex, with the interface of the `parking_lot` mutex that the library normally uses.
#[derive(Default)]
pub(crate) struct BriefLock<T>(shuttle::sync::Mutex<T>);

impl<T> BriefLock<T> {
    pub fn new(value: T) -> Self {
        Self(shuttle::sync::Mutex::new(value))
    }

    pub fn lock(&self) -> Guard<'_, T> {
        self.0.lock().unwrap()
    }
}

/// An `event_listener::Event` that is safe to use under shuttle.
///
/// The real event calls wakers under an internal lock that shuttle cannot see. Shuttle runs all its
/// threads on one real thread, which would hang if it blocked on that lock. So every operation first
/// takes a lock that shuttle does see.
#[derive(Default)]
pub(crate) struct Event {
    event: event_listener::Event,
    visible_lock: Arc<BriefLock<()>>,
}

impl Event {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn listen(&self) -> EventListener {
        let _guard = self.visible_lock.lock();
        EventListener {
            listener: Some(self.event.listen()),
            visible_lock: self.visible_lock.clone(),
        }
    }

    pub fn notify(&self, count: usize) {
        let _guard = self.visible_lock.lock();
        self.event.notify(count);
    }

    pub fn total_listeners(&self) -> usize {
        let _guard = self.visible_lock.lock();
        self.event.total_listeners()
    }
}

/// A future that completes when an [`Event`] is notified. Polling or dropping the future first takes
/// a lock that shuttle can see, so that shuttle never blocks on the real event's internal lock.
pub(crate) struct EventListener {
    /// The real listener. It is an `Option` only so that `drop` can release it under the lock.
    listener: Option<event_listener::EventListener>,
    visible_lock: Arc<BriefLock<()>>,
}

impl Future for EventListener {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let Self { listener, visible_lock } = self.get_mut();
        let _guard = visible_lock.lock();
        listener.as_mut().unwrap().poll_unpin(cx)
    }
}

impl Drop for EventListener {
    fn drop(&mut self) {
        let _guard = self.visible_lock.lock();
        self.listener = None;
    }
}
