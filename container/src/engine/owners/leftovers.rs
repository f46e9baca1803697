//! The hooks that cancelled units of work have left to their container.
//!
//! There is no runtime to spawn them on, so whoever awaits the container drives them. They belong to
//! no such caller: any of them may be cancelled, and another goes on with the hook in progress.

use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::task::{self, Poll, Wake, Waker};

use event_listener::Event;
use futures_util::future::{BoxFuture, FutureExt, poll_fn};
use futures_util::stream::{FuturesUnordered, StreamExt};
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use crate::engine::{Owner, Plan, Root, ScopeState};
use crate::lifetime::Outcome;
use crate::storage::Store;
use crate::sync::unique_number;

#[derive(Default)]
pub(crate) struct Leftovers {
    /// The length of `unfinished`, which every unit of work reads.
    count: AtomicUsize,
    unfinished: Mutex<FxHashMap<u64, Arc<Leftover>>>,
    unstarted: Mutex<Vec<(u64, BoxFuture<'static, u64>)>>,
    /// Held while hooks run, so it is only ever tried.
    started: Mutex<FuturesUnordered<BoxFuture<'static, u64>>>,
    alarm: Arc<Alarm>,
}

/// What is left of one scope. It holds its container only while it is polled, or neither could drop.
struct Leftover {
    store: Mutex<Store>,
    /// The scope that its services' handles refer to.
    original: Weak<ScopeState>,
}

/// Tells all who wait that there is something to poll, or that something has finished.
#[derive(Default)]
struct Alarm {
    needs_polling: AtomicBool,
    event: Event,
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.needs_polling.store(true, SeqCst);
        self.event.notify(usize::MAX);
    }
}

impl ScopeState {
    /// Ends the scope, and leaves its hooks for the container to run.
    pub fn hand_over(self: &Arc<Self>, outcome: Outcome) {
        let Some(store) = self.store.abandon() else { return };
        store.mark(outcome);
        let leftover =
            Arc::new(Leftover { store: Mutex::new(store), original: Arc::downgrade(self) });
        let (all, root, id) = (&self.root.leftovers, Arc::downgrade(&self.root), unique_number());
        all.unfinished.lock().insert(id, leftover.clone());
        all.count.fetch_add(1, SeqCst);
        let close =
            poll_fn(move |task| root.upgrade().map_or(Poll::Pending, |it| leftover.poll(it, task)));
        all.unstarted.lock().push((id, close.map(move |()| id).boxed()));
        all.alarm.wake_by_ref();
        self.stop_tracking();
    }
}

impl Leftover {
    /// Failures are only logged, since the caller that would get them has gone.
    fn poll(&self, root: Arc<Root>, task: &mut task::Context<'_>) -> Poll<()> {
        let scope = ScopeState::around(std::mem::take(&mut *self.store.lock()), root, None);
        let close = || pin!(scope.store.close_async(&scope.root.plan, true)).poll(task);
        let poll = Owner::Scope(scope.clone()).stand_in_for(self.original.as_ptr().addr(), close);
        *self.store.lock() = scope.store.abandon().unwrap_or_default();
        poll.map(drop)
    }
}

impl Leftovers {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.count.load(SeqCst) == 0
    }

    /// Waits for those that have not begun. So a hook that hangs does not hold up later callers, and
    /// a hook that runs a unit of work does not wait for itself.
    pub async fn catch_up(&self) {
        let mut mine: Vec<_> = self.unstarted.lock().iter().map(|it| it.0).collect();
        self.drive_until(|| {
            while mine.last().is_some_and(|id| !self.unfinished.lock().contains_key(id)) {
                mine.pop();
            }
            mine.is_empty()
        })
        .await;
    }

    /// Awaits `work`, and drives the hooks while that waits: it may be waiting for something, such as
    /// a connection, that a cancelled unit holds.
    pub fn drive_during<F: Future>(
        &self,
        mut work: Pin<&mut F>,
    ) -> impl Future<Output = F::Output> {
        let mut driver = None;
        poll_fn(move |task| {
            let poll = work.as_mut().poll(task);
            if poll.is_pending() {
                let driver = driver.get_or_insert_with(|| Box::pin(self.drive_until(|| false)));
                _ = driver.poll_unpin(task);
            }
            poll
        })
    }

    /// Polls the hooks whenever they can go on, until `is_done`.
    pub async fn drive_until(&self, mut is_done: impl FnMut() -> bool) {
        loop {
            let listener = self.alarm.event.listen();
            self.poll_hooks();
            if is_done() {
                return;
            }
            listener.await;
            // A hook that wakes itself would otherwise keep this loop from ever yielding.
            crate::engine::run::awaiting::yield_now().await;
        }
    }

    fn poll_hooks(&self) {
        let Some(mut started) = self.started.try_lock() else { return };
        let mut finished = Vec::new();
        if self.alarm.needs_polling.swap(false, SeqCst) {
            started.extend(self.unstarted.lock().drain(..).map(|it| it.1));
            let waker = Waker::from(self.alarm.clone());
            while let Poll::Ready(Some(id)) =
                started.poll_next_unpin(&mut task::Context::from_waker(&waker))
            {
                finished.extend(self.unfinished.lock().remove(&id));
            }
        }
        drop(started);
        self.count.fetch_sub(finished.len(), SeqCst);
        // Whoever was woken while this held the lock could do nothing.
        if !finished.is_empty() || self.alarm.needs_polling.load(SeqCst) {
            self.alarm.event.notify(usize::MAX);
        }
    }

    /// Runs the sync hooks, for a container that is being dropped.
    pub fn close_dropped(&mut self, plan: &Plan) {
        for (_, leftover) in self.unfinished.get_mut().drain() {
            let store = std::mem::take(&mut *leftover.store.lock());
            store.close_dropped(plan);
        }
    }
}
