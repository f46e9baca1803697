//! Shuttle's primitives, with the shapes of those that they stand in for.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::FutureExt;
pub(crate) use shuttle::sync::MutexGuard as Guard;
pub(crate) use shuttle::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};
pub(crate) use shuttle::thread_local;

/// The model has no time, so a wake-up that is lost shows as a deadlock.
pub(crate) fn delay(_: Duration) -> impl Future<Output = ()> {
    std::future::pending()
}

pub(crate) fn block_on(listener: EventListener, _limit: Option<Duration>) -> bool {
    shuttle::future::block_on(listener);
    true
}

#[derive(Default)]
pub(crate) struct BriefLock<T>(shuttle::sync::Mutex<T>);

impl<T> BriefLock<T> {
    pub fn lock(&self) -> Guard<'_, T> {
        self.0.lock().unwrap()
    }

    pub fn new(value: T) -> Self {
        Self(shuttle::sync::Mutex::new(value))
    }
}

/// The real event calls wakers under a lock of its own, on which the model's one real thread must never block. So a
/// lock that the model sees is taken first.
#[derive(Default)]
pub(crate) struct Event(event_listener::Event, Arc<BriefLock<()>>);

impl Event {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn listen(&self) -> EventListener {
        let _turn = self.1.lock();
        EventListener(Some(self.0.listen()), self.1.clone())
    }

    pub fn notify(&self, count: usize) {
        let _turn = self.1.lock();
        self.0.notify(count);
    }

    pub fn total_listeners(&self) -> usize {
        let _turn = self.1.lock();
        self.0.total_listeners()
    }
}

pub(crate) struct EventListener(Option<event_listener::EventListener>, Arc<BriefLock<()>>);

impl Future for EventListener {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let Self(listener, lock) = self.get_mut();
        let _turn = lock.lock();
        listener.as_mut().unwrap().poll_unpin(cx)
    }
}

impl Drop for EventListener {
    fn drop(&mut self) {
        let _turn = self.1.lock();
        self.0 = None;
    }
}
