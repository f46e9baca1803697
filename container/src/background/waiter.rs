//! Who is woken when a job is due.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, Waker};

use futures_util::future::poll_fn;
use smallvec::SmallVec;

use super::{Background, Runtime};
use crate::sync::serials;

/// Why a future polls jobs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Interest {
    /// It has work of its own, which may be waiting for something that a job holds.
    Bystander,
    /// The same inside a tokio runtime, where a driver spares it.
    BystanderInRuntime,
    /// It was spawned for that.
    Driver,
    /// It cannot end before they do, as with `run` and a container's close.
    Owner,
}

type Key = (Interest, u64);

#[derive(Default)]
pub(super) struct Waiters {
    /// Each is taken out when it is woken, and comes back when it is polled.
    wakers: BTreeMap<Key, Waker>,
    /// Whether they are waiting or not.
    pub drivers: usize,
}

impl Waiters {
    /// All the owners and one driver. Failing those, the newest bystander alone.
    pub fn choose(&mut self) -> SmallVec<[Waker; 2]> {
        let mut chosen: SmallVec<_> = std::iter::from_fn(|| self.newest(Interest::Owner)).collect();
        if chosen.is_empty() {
            // One outside the runtime cannot count on it, since it may be standing still.
            let needs_any = self.drivers == 0;
            let outside = self.newest(Interest::Bystander);
            chosen.extend(
                outside.or_else(|| needs_any.then(|| self.newest(Interest::BystanderInRuntime))?),
            );
        }
        chosen.extend(self.newest(Interest::Driver));
        chosen
    }

    fn newest(&mut self, interest: Interest) -> Option<Waker> {
        let (&key, _) = self.wakers.range((interest, 0)..=(interest, u64::MAX)).next_back()?;
        self.wakers.remove(&key)
    }
}

/// A future's place among those that poll jobs. It takes one only if it has to wait.
#[derive(Default)]
pub(crate) struct Waiter(Option<Place>);

struct Place {
    background: Arc<Background>,
    key: Key,
    /// The waker that it has left there, and the count of calls at that time.
    left: Option<(Waker, u64)>,
}

impl Waiter {
    /// Polls the jobs that are due, and then the future's own work.
    #[inline]
    pub fn poll<R>(
        &mut self,
        (background, interest): (&Arc<Background>, Interest),
        task: &mut Context<'_>,
        own_work: impl FnOnce(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<R> {
        background.advance();
        self.follow((background, interest), own_work(task), task)
    }

    /// Waits for jobs too, if the future's own work has to wait.
    #[inline]
    pub fn follow<R>(
        &mut self,
        (background, interest): (&Arc<Background>, Interest),
        poll: Poll<R>,
        task: &Context<'_>,
    ) -> Poll<R> {
        match poll {
            Poll::Pending => self.wait(background, interest, task.waker()),
            Poll::Ready(_) => self.leave(),
        }
        poll
    }

    /// A request waits many times, and mostly no job is due meanwhile. Its waker is then still there.
    #[inline]
    fn wait(&mut self, background: &Arc<Background>, interest: Interest, waker: &Waker) {
        let calls = background.news.calls.load(Ordering::Acquire);
        match &self.0 {
            Some(Place { left: Some(left), .. }) if left.1 == calls && left.0.will_wake(waker) => {}
            _ => self.leave_waker(background, interest, (waker, calls)),
        }
        background.call_for_polling();
    }

    fn leave_waker(
        &mut self,
        background: &Arc<Background>,
        interest: Interest,
        (waker, calls): (&Waker, u64),
    ) {
        if background.is_polling_here() {
            return;
        }
        let place = self.0.get_or_insert_with(|| {
            let is_spared = interest == Interest::Bystander && Runtime::is_current();
            let interest = if is_spared { Interest::BystanderInRuntime } else { interest };
            Place { background: background.clone(), key: (interest, serials(1)), left: None }
        });
        let copy = waker.clone();
        let replaced = background.state.lock().waiters.wakers.insert(place.key, copy);
        drop(replaced);
        place.left = Some((waker.clone(), calls));
    }

    #[inline]
    fn leave(&mut self) {
        if self.0.is_some() {
            self.give_up_place();
        }
    }

    /// It may have been woken for a job, so it passes that on.
    fn give_up_place(&mut self) {
        if let Some(Place { background, key, .. }) = self.0.take() {
            let removed = background.state.lock().waiters.wakers.remove(&key);
            drop(removed);
            background.call_for_polling();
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
