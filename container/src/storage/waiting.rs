//! Waiting for work that another thread or task has begun, without ever deadlocking.
//!
//! A wait begins with a [`Watch`], taken under the lock of the work that it is for, so the end of
//! that work cannot be missed. It is then published, with what the waiter itself is building, until
//! the waiter is woken. A woken waiter knows nothing, and looks again.
//!
//! The published waits never form a loop: whoever would close one gets a `Cycle` error instead. A
//! thread never blocks on a future, because that future may need this very thread to be polled.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use crate::error::Result;
use crate::stack::{self, Epoch, Frame, OriginFrame, errors};
use crate::sync::{Event, EventListener, HAS_THREADS, block_on, serials};
use crate::timer::{run_until, sleep};

/// A constructor may give its handle to a thread or task, which then needs the very service being
/// built. That is harmless if the constructor goes on to return, and a deadlock if it waits for the
/// other. The two look alike, so such a wait gets this long before it is called a cycle.
const HANDLE_TIMEOUT: Duration = Duration::from_secs(2);

/// The callers who wait for one piece of work. Dropping this wakes them, so do that with no lock held.
#[derive(Default)]
pub(crate) struct Waiters(Arc<Event>);

impl Waiters {
    /// `suspends` tells whether the worker is a future that may be suspended before it is done.
    pub fn watch(&self, awaited: Awaited, suspends: bool) -> Watch {
        Watch { awaited, suspends, listener: self.0.listen() }
    }

    /// The way to wake just one of them, if there is any. One that is dropped passes its wake-up on.
    pub fn next_in_line(&self) -> Option<Arc<Event>> {
        (self.0.total_listeners() > 0).then(|| self.0.clone())
    }
}

impl Drop for Waiters {
    fn drop(&mut self) {
        self.0.notify(usize::MAX);
    }
}

/// The construction or close that a caller waits for.
#[derive(Clone, Copy)]
pub(crate) struct Awaited {
    pub frame: Frame,
    /// When the previous attempt at the same construction failed. A handle that was created before
    /// then cannot have come from the current attempt.
    pub began_after: Epoch,
}

/// The right to wait for some work. `origin` is what was being built when the waiter's
/// handle was made.
pub(crate) struct Watch {
    awaited: Awaited,
    suspends: bool,
    listener: EventListener,
}

impl Watch {
    #[cold]
    pub fn block(self, origin: &[OriginFrame]) -> Result<()> {
        let waiting = Waiting::begin(&self, origin)?;
        if self.suspends {
            return Err(errors::busy_awaiting(self.awaited.frame.service()));
        }
        let limit = waiting.suspicion.as_ref().map(|_| HANDLE_TIMEOUT);
        waiting.block(self.listener, limit)
    }

    /// Blocks on the close of an inner owner, for no longer than `limit`. If that close
    /// [suspends](Self::suspends), the caller says how an error is to name it.
    #[cold]
    pub fn block_on_close(self, limit: Option<Duration>, awaited: Option<String>) -> Result<()> {
        let waiting = Waiting::begin(&self, &[])?;
        if let Some(awaited) = awaited {
            return Err(errors::inner_close_awaits(&awaited));
        }
        waiting.block(self.listener, limit)
    }

    /// Whether the work is a future's, on which no thread may block.
    pub fn suspends(&self) -> bool {
        self.suspends
    }

    pub async fn wait(self, origin: &[OriginFrame]) -> Result<()> {
        let waiting = Waiting::begin(&self, origin)?;
        // Without a clock the wait has no time limit. Counting the executor's rounds would keep
        // the executor busy, so a timer or fetch that the constructor awaits could never complete.
        let is_woken = if waiting.suspicion.is_some() && HAS_THREADS {
            run_until(self.listener, sleep(HANDLE_TIMEOUT)).boxed().await.is_some()
        } else {
            self.listener.await;
            true
        };
        waiting.end(is_woken)
    }

    pub async fn wait_or_block(self, can_await: bool) -> Result<()> {
        if can_await { self.wait(&[]).await } else { self.block(&[]) }
    }
}

struct Wait {
    /// The waiter's origin, which may be waiting for it, then its trail, which is.
    frames: Vec<Frame>,
    /// When each step of the origin was seen. The steps beyond these are the waiter's own.
    origin_seen_at: Vec<Epoch>,
    awaited: Awaited,
}

impl Wait {
    /// Whether a hook is waiting, or anything else that a close has called.
    fn is_within_close(&self) -> bool {
        let next = |position: usize| self.frames.get(position + 1);
        let mut closes = self.frames.iter().enumerate().filter(|(_, frame)| frame.is_close());
        closes.any(|(position, _)| next(position) != Some(&Frame::WAITING_FOR_DESCENDANTS))
    }

    /// The chain from `frame` down to the waiter, if this wait holds `frame` up.
    fn chain_from(&self, frame: Awaited, certain: bool) -> Option<&[Frame]> {
        let position = self.frames.iter().rposition(|&it| it == frame.frame)?;
        let is_held_up = match self.origin_seen_at.get(position) {
            Some(&seen_at) => !certain && seen_at >= frame.began_after,
            None => true,
        };
        is_held_up.then(|| &self.frames[position..])
    }
}

/// Every wait in the process, since cycles can span containers.
static WAITS: Mutex<Waits> = Mutex::new(Waits { by_frame: BTreeMap::new(), within_closes: 0 });

struct Waits {
    /// Each wait, once under each of its steps.
    by_frame: BTreeMap<(Frame, u64), Arc<Wait>>,
    /// How many of them are [within a close](Wait::is_within_close).
    within_closes: usize,
}

fn find_cycle(waits: &Waits, mine: &Wait, certain: bool) -> Option<Vec<Frame>> {
    // A close itself waits only for closes further inside, so a loop through one needs a hook that waits.
    // Without this, each of many nested closes would search the waits of all the others.
    if mine.awaited.frame.is_close() && waits.within_closes == 0 && !mine.is_within_close() {
        return None;
    }
    let mut seen = FxHashSet::default();
    let mut open = vec![(mine.awaited, Vec::new())];
    while let Some((awaited, path)) = open.pop() {
        if let Some(chain) = mine.chain_from(awaited, certain) {
            return Some([chain, &path].concat());
        }
        let frame = awaited.frame;
        for other in waits.by_frame.range((frame, 0)..=(frame, u64::MAX)).map(|it| it.1) {
            let chain = other.chain_from(awaited, certain);
            if let Some(chain) = chain.filter(|_| seen.insert(other.awaited.frame)) {
                open.push((other.awaited, [&path, chain].concat()));
            }
        }
    }
    None
}

/// A wait, published for as long as this lives.
struct Waiting {
    wait: Arc<Wait>,
    serial: u64,
    /// The cycle that this wait closes, if the constructor that gave its handle away waits for the waiter.
    suspicion: Option<Vec<Frame>>,
}

impl Waiting {
    fn begin(watch: &Watch, origin: &[OriginFrame]) -> Result<Self> {
        let frames = origin.iter().map(|frame| frame.frame).chain(stack::frames()).collect();
        let origin_seen_at = origin.iter().map(|frame| frame.seen_at).collect();
        let wait = Arc::new(Wait { frames, origin_seen_at, awaited: watch.awaited });

        let mut waits = WAITS.lock();
        let [certain, suspected] = [true, false].map(|certain| find_cycle(&waits, &wait, certain));
        if let Some(cycle) = certain {
            drop(waits);
            return Err(errors::cycle_of_frames(&cycle));
        }
        let serial = serials(1);
        for &frame in &wait.frames {
            waits.by_frame.insert((frame, serial), wait.clone());
        }
        waits.within_closes += usize::from(wait.is_within_close());
        drop(waits);
        Ok(Self { wait, serial, suspicion: suspected })
    }

    fn block(self, listener: EventListener, limit: Option<Duration>) -> Result<()> {
        if !HAS_THREADS {
            // Work that does not suspend, and has not ended, is further up this very stack.
            return Err(errors::cycle_of_frames(&[self.wait.awaited.frame]));
        }
        self.end(block_on(listener, limit))
    }

    fn end(self, is_woken: bool) -> Result<()> {
        match &self.suspicion {
            Some(cycle) if !is_woken => Err(errors::suspected_cycle(cycle, HANDLE_TIMEOUT)),
            _ => Ok(()),
        }
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        let mut waits = WAITS.lock();
        waits.within_closes -= usize::from(self.wait.is_within_close());
        for &frame in &self.wait.frames {
            waits.by_frame.remove(&(frame, self.serial));
        }
    }
}
