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
pub(crate) enum Interest {
    /// The caller has work of its own, which may be waiting for something that a job holds.
    Bystander,
    /// The caller cannot end before the jobs do, as with `run` and a container's close.
    Owner,
}

/// A waiter's interest, and a number that rises with each new waiter.
type Rank = (Interest, u64);

/// Each is taken out when it is woken, and comes back when it is polled.
#[derive(Default)]
pub(super) struct Waiters {
    in_runtime: BTreeMap<Rank, Waker>,
    outside: BTreeMap<Rank, Waker>,
}

impl Waiters {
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
    /// The waker that it has left there, and the count of calls at that time.
    left: (Waker, u64),
}

impl Waiter {
    /// Polls the future's own work, and then the jobs that are due.
    #[inline]
    pub fn poll<R>(
        &mut self,
        (background, interest): (&Arc<Background>, Interest),
        task: &mut Context<'_>,
        own_work: impl FnOnce(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<R> {
        let poll = own_work(task);
        background.advance();
        match poll {
            Poll::Pending => self.wait(background, interest, task.waker()),
            Poll::Ready(_) => self.leave(),
        }
        poll
    }

    /// A request waits many times, and mostly no job is due meanwhile. Its waker is then still there.
    fn wait(&mut self, background: &Arc<Background>, interest: Interest, waker: &Waker) {
        let calls = background.news.calls.load(Ordering::Acquire);
        match &self.0 {
            Some(Seat { left, .. }) if left.1 == calls && left.0.will_wake(waker) => {}
            _ if background.is_polling_here() => {}
            _ => self.leave_waker(background, interest, (waker, calls)),
        }
        if background.has_due_here() {
            background.wake_waiter();
        }
    }

    fn leave_waker(
        &mut self,
        background: &Arc<Background>,
        interest: Interest,
        (waker, calls): (&Waker, u64),
    ) {
        let rank = self.0.as_ref().map_or_else(|| (interest, serials(1)), |seat| seat.rank);
        let (copy, is_in_runtime) = (waker.clone(), Runtime::is_inside_any());
        let mut state = background.state.lock();
        let Waiters { in_runtime, outside } = &mut state.waiters;
        let (own, other) =
            if is_in_runtime { (in_runtime, outside) } else { (outside, in_runtime) };
        let replaced = (own.insert(rank, copy), other.remove(&rank));
        drop(state);
        drop(replaced);
        self.0 = Some(Seat { background: background.clone(), rank, left: (waker.clone(), calls) });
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
    pub async fn attend<F: Future>(self: &Arc<Self>, interest: Interest, work: F) -> F::Output {
        let (mut work, mut waiter) = (pin!(work), Waiter::default());
        poll_fn(|task| waiter.poll((self, interest), task, |task| work.as_mut().poll(task))).await
    }
}
