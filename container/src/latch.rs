//! Defines `Latch`, a flag that is set once and then stays set. Async code awaits a latch to learn of a one-time event,
//! such as a stop request or the end of a cleanup.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::sync::Event;

/// A flag that starts unset and, once set, stays set. Clones share the flag, and any number of futures can
/// wait for it.
#[derive(Clone, Default)]
pub(crate) struct Latch(Arc<LatchState>);

/// The state that the clones of a [`Latch`] share.
#[derive(Default)]
struct LatchState {
    is_set: AtomicBool,
    was_set: Event,
}

impl Latch {
    /// Sets the flag, and wakes every future that is waiting for the flag.
    pub fn set(&self) {
        self.0.is_set.store(true, Ordering::SeqCst);
        self.0.was_set.notify(usize::MAX);
    }

    pub fn is_set(&self) -> bool {
        self.0.is_set.load(Ordering::SeqCst)
    }

    /// Returns a future that completes once the flag has been set.
    pub fn wait(&self) -> impl Future<Output = ()> + Send + 'static + use<> {
        let latch = self.clone();
        async move {
            // Listen before reading the flag, so that a `set` between the two steps is not missed.
            let listener = latch.0.was_set.listen();
            if !latch.is_set() {
                listener.await;
            }
        }
    }
}
