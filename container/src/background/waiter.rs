//! Who is woken when a job is due.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, Waker};

use futures_util::future::poll_fn;

use super::{Background, Runtime};
use crate::sync::serials;

/// Why a future polls jobs. The later is woken in preference.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PollPriority {
    /// The caller has work of its own, which may be waiting for something that a job holds.
    Low,
    /// The caller cannot end before the jobs do, as with `run` and a container's close.
    High,
}

/// A waiter's interest, and a number that rises with each new waiter.
type Rank = (PollPriority, u64);

/// Each is taken out when it is woken, and comes back when it is polled.
#[derive(Default)]
pub(super) struct WaitingPollers {
    in_runtime: BTreeMap<Rank, Waker>,
    outside: BTreeMap<Rank, Waker>,
}

impl WaitingPollers {
    /// The newest owner, or else the newest bystander.
    pub fn choose(&mut self, may_be_in_runtime: bool) -> Option<Waker> {
        let inside = may_be_in_runtime.then_some(&mut self.in_runtime);
        let candidates = inside.into_iter().chain([&mut self.outside]);
        Some(candidates.filter_map(BTreeMap::last_entry).max_by_key(|it| *it.key())?.remove())
    }

    fn remove(&mut self, rank: Rank) -> Option<Waker> {
        self.in_runtime.remove(&rank).or_else(|| self.outside.remove(&rank))
    }
}

/// A future's seat among those that poll jobs. It takes one only if it has to wait.
#[derive(Default)]
pub(crate) struct Waiter(Option<Seat>);

struct Seat {
    background: Arc<Background>,
    rank: Rank,
    /// The waker that the future last registered.
    registered_waker: Waker,
    /// The background's count of wakes at that time. While it is the same, the waker is still registered.
    wake_epoch: u64,
}

impl Waiter {
    /// Polls the future's own work, and then the jobs that are due.
    #[inline]
    pub fn poll<R>(
        &mut self,
        background: &Arc<Background>,
        priority: PollPriority,
        cx: &mut Context<'_>,
        own_work: impl FnOnce(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<R> {
        let poll = own_work(cx);
        background.poll_due_jobs();
        match poll {
            Poll::Pending => self.wait(background, priority, cx.waker()),
            Poll::Ready(_) => self.leave(),
        }
        poll
    }

    /// A request waits many times, and mostly no job is due meanwhile. Its waker is then still there.
    fn wait(&mut self, background: &Arc<Background>, priority: PollPriority, waker: &Waker) {
        let wake_epoch = background.news.wake_epoch.load(Ordering::Acquire);
        match &self.0 {
            Some(seat)
                if seat.wake_epoch == wake_epoch && seat.registered_waker.will_wake(waker) => {}
            _ if background.is_polling_here() => {}
            _ => self.register_waker(background, priority, (waker, wake_epoch)),
        }
        if background.has_due_here() {
            background.wake_waiter();
        }
    }

    fn register_waker(
        &mut self,
        background: &Arc<Background>,
        priority: PollPriority,
        (waker, wake_epoch): (&Waker, u64),
    ) {
        let rank = self.0.as_ref().map_or_else(|| (priority, serials(1)), |seat| seat.rank);
        let (copy, is_in_runtime) = (waker.clone(), Runtime::is_inside_any());
        let mut state = background.state.lock();
        let WaitingPollers { in_runtime, outside } = &mut state.waiters;
        let (own, other) =
            if is_in_runtime { (in_runtime, outside) } else { (outside, in_runtime) };
        let replaced = (own.insert(rank, copy), other.remove(&rank));
        drop(state);
        drop(replaced);
        self.0 = Some(Seat {
            background: background.clone(),
            rank,
            registered_waker: waker.clone(),
            wake_epoch,
        });
    }

    #[inline]
    fn leave(&mut self) {
        if self.0.is_some() {
            self.give_up_seat();
        }
    }

    fn give_up_seat(&mut self) {
        let Some(Seat { background, rank, .. }) = self.0.take() else { return };
        let unused = background.state.lock().waiters.remove(rank);
        // If its waker has been used, it may have been woken for a job, and passes that on.
        if unused.is_none() {
            background.wake_waiter();
        }
    }
}

impl Drop for Waiter {
    #[inline]
    fn drop(&mut self) {
        self.leave();
    }
}

impl Background {
    /// Awaits `work`, and polls jobs meanwhile.
    pub async fn poll_jobs_during<F: Future>(
        self: &Arc<Self>,
        priority: PollPriority,
        work: F,
    ) -> F::Output {
        let (mut work, mut waiter) = (pin!(work), Waiter::default());
        poll_fn(|cx| waiter.poll(self, priority, cx, |cx| work.as_mut().poll(cx))).await
    }
}
