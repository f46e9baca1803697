//! Waits for a construction or close that another thread or task has begun, without deadlocking.
//!
//! A wait has three steps:
//!
//! 1. The caller creates a [`Watch`] under the lock of the store that is doing the work. The end of
//!    the work therefore cannot be missed.
//! 2. The wait is published in a process-wide table, together with what the caller itself is building
//!    or closing. Other waiters search that table for deadlocks.
//! 3. The caller is woken. A wake-up does not say what happened, so the caller checks the store again.
//!
//! Two rules prevent deadlocks. A caller whose wait would complete a cycle of waits gets a `Cycle`
//! error instead. And a thread never blocks on a future, because the future may need that same thread
//! in order to be polled.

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

/// How long a handle, such as a `Lazy`, waits for a service under construction when the wait might
/// be a deadlock. After this time, the wait fails with a `Cycle` error.
// A constructor may pass a handle to another thread or task. If that thread or task asks the handle
// for the service under construction, it has to wait. The wait is harmless if the constructor goes
// on to return, but is a deadlock if the constructor waits for that thread or task. The container
// cannot tell the two cases apart, so it uses a timeout.
const HANDLE_TIMEOUT: Duration = Duration::from_secs(2);

/// The callers that are waiting for one construction or close.
///
/// Dropping this value wakes all those callers, so it must not be dropped while a lock is held.
#[derive(Default)]
pub(crate) struct Waiters(Arc<Event>);

impl Waiters {
    /// Returns a [`Watch`], which lets the caller wait until another thread or task has finished
    /// building a service or closing a scope. The parameter `awaited` says which of those operations
    /// it is, and `suspends` must be true if the operation is async.
    pub fn watch(&self, awaited: Awaited, suspends: bool) -> Watch {
        Watch { awaited, suspends, listener: self.0.listen() }
    }

    /// Returns the event that the waiters listen to, or `None` if nobody is waiting. The caller can
    /// use the event to wake a single waiter after releasing the store's lock.
    pub fn event_if_any_waiting(&self) -> Option<Arc<Event>> {
        if self.0.total_listeners() > 0 { Some(self.0.clone()) } else { None }
    }
}

impl Drop for Waiters {
    fn drop(&mut self) {
        self.0.notify(usize::MAX);
    }
}

/// Identifies the construction or close that a caller waits for.
#[derive(Clone, Copy)]
pub(crate) struct Awaited {
    /// The stack frame that identifies the awaited construction or close. Deadlock detection looks
    /// for this frame on the stacks of other waiting callers.
    pub frame: Frame,
    /// A lower bound on when the awaited constructor began, as a logical time. The bound is the time
    /// of that constructor's previous failure, or zero if the constructor has never failed.
    // A `Lazy` records the constructors that were running when it was created. If it was created
    // before this time, its record is of a failed attempt, and must not count towards a deadlock.
    pub began_after: Epoch,
}

/// A subscription to the end of a construction or close, which a caller can block on or await.
///
/// A watch is created under the store's lock and used after that lock is released. A wake-up that
/// arrives between those two steps is not lost.
pub(crate) struct Watch {
    awaited: Awaited,
    suspends: bool,
    listener: EventListener,
}

impl Watch {
    /// Blocks the thread until the watched construction or close signals a change.
    ///
    /// Fails with `Cycle` if the wait would deadlock. Fails with `AsyncRequired` if the watched
    /// work is async, because its future may need this thread in order to be polled.
    // If the call comes through a handle such as `Lazy`, `origin` lists the constructions that were
    // in progress when that handle was created. Deadlock detection uses the list.
    #[cold]
    pub fn block(self, origin: &[OriginFrame]) -> Result<()> {
        // Look for a cycle first. Advising the user to await would not help with a cycle.
        let published = PublishedWait::publish(self.awaited, origin)?;
        // The future may need this thread in order to be polled, so blocking could deadlock.
        if self.suspends {
            return Err(errors::busy_awaiting(self.awaited.frame.service()));
        }
        let timeout = if published.suspected_cycle.is_some() { Some(HANDLE_TIMEOUT) } else { None };
        published.block(self.listener, timeout)
    }

    /// Blocks the thread until a nested scope or child container makes progress in closing, or
    /// until `timeout` has passed. Returns a `Cycle` error if waiting would deadlock.
    ///
    /// If a future is doing the closing, blocking could hang, because that future may need this
    /// thread in order to be polled. The caller reports that case by setting `async_close`, and
    /// gets an `AsyncRequired` error at once. The string names the scope or container in the error
    /// message.
    #[cold]
    pub fn block_on_close(
        self,
        timeout: Option<Duration>,
        async_close: Option<String>,
    ) -> Result<()> {
        // Look for a cycle first. The caller skips a close that is itself waiting for the caller.
        let published = PublishedWait::publish(self.awaited, &[])?;
        if let Some(description) = async_close {
            return Err(errors::inner_close_awaits(&description));
        }
        published.block(self.listener, timeout)
    }

    /// Returns whether the watched construction or close is async. A thread must not block on async
    /// work, because the future may need that same thread in order to be polled.
    pub fn suspends(&self) -> bool {
        self.suspends
    }

    /// Waits asynchronously until the watched construction or close signals a change. Fails with
    /// `Cycle` if the wait would deadlock.
    // If the call comes through a handle such as `Lazy`, `origin` lists the constructions that were
    // in progress when that handle was created. Deadlock detection uses the list.
    pub async fn wait(self, origin: &[OriginFrame]) -> Result<()> {
        let published = PublishedWait::publish(self.awaited, origin)?;
        // A wait that may be a deadlock gets a timeout, except on WebAssembly, which has no clock.
        // Counting polls there instead would keep the executor busy, so a timer or fetch that the
        // constructor awaits could never complete.
        let was_woken = if published.suspected_cycle.is_some() && HAS_THREADS {
            run_until(self.listener, sleep(HANDLE_TIMEOUT)).boxed().await.is_some()
        } else {
            self.listener.await;
            true
        };
        published.finish(was_woken)
    }

    /// Waits until the watched construction or close signals a change. The wait is async if
    /// `can_await` is true, and otherwise blocks the thread.
    pub async fn wait_or_block(self, can_await: bool) -> Result<()> {
        if can_await { self.wait(&[]).await } else { self.block(&[]) }
    }
}

/// Selects whether a search of the waiting callers looks only for certain deadlocks, or also for
/// possible deadlocks.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Search {
    /// The search reports only deadlocks that it can prove. It relies on one fact: a constructor or
    /// dispose hook cannot finish while a call that it made is still waiting. It makes no guess
    /// about whether user code is waiting for another thread.
    Certain,
    /// The search reports possible deadlocks as well as proven ones. For example, a constructor
    /// passes a `Lazy` to another thread, which uses it to wait for the service under construction.
    /// That is a deadlock if the constructor is in turn waiting for the thread. The container
    /// cannot see whether that is so, and assumes the worst.
    Suspected,
}

/// Describes one waiting caller for deadlock detection: the work that the caller waits for, and the
/// work that cannot finish until the caller continues.
struct Wait {
    /// The operations that this waiting caller may be holding up. Each operation is either building
    /// a service, or closing a container or scope. They are listed in the order in which they
    /// called one another, so the list ends with those that the caller itself is running.
    // If the caller is resolving a handle such as `Lazy`, the list begins with the constructions
    // that were in progress when the handle was created.
    frames: Vec<Frame>,
    /// Timestamps for the first entries of `frames`, with matching indices. If the caller is
    /// waiting through a `Lazy` or a similar type, those entries are the constructors that were
    /// running when the `Lazy` was created. Each timestamp says when its entry was recorded, so
    /// that deadlock detection can ignore a constructor that has failed since.
    // The remaining entries of `frames` come from the waiter's own stack, and have no timestamp.
    origin_seen_at: Vec<Epoch>,
    awaited: Awaited,
}

impl Wait {
    /// Returns whether the caller is waiting inside user code, such as a dispose hook, that a
    /// closing container or scope has called. Apart from such code, a closing container or scope
    /// waits only for its descendants, which cannot form a cycle. So any deadlock during closing
    /// involves a caller for which this method returns `true`.
    // A close that is merely waiting for its nested scopes or child containers does not count.
    fn is_within_close(&self) -> bool {
        self.frames.iter().enumerate().any(|(position, frame)| {
            let next = self.frames.get(position + 1);
            frame.is_close() && next != Some(&Frame::WAITING_FOR_DESCENDANTS)
        })
    }

    /// Checks whether this waiting caller is holding up `work`, which is the building of a service
    /// or the closing of a container or scope. If so, returns the chain of nested operations that
    /// begins with `work` and leads to the caller. Otherwise returns `None`.
    fn blocked_chain(&self, work: Awaited, search: Search) -> Option<&[Frame]> {
        let position = self.frames.iter().rposition(|&frame| frame == work.frame)?;
        let is_blocked = match self.origin_seen_at.get(position) {
            // The frame created the waiter's handle. If it did so in an earlier attempt, which has
            // failed since, then the current attempt has nothing to do with this waiter.
            Some(&seen_at) => search == Search::Suspected && seen_at >= work.began_after,
            // The frame is on the waiter's own stack.
            None => true,
        };
        if is_blocked { Some(&self.frames[position..]) } else { None }
    }
}

/// All the waits in progress. The table is process-wide, because a deadlock can span containers.
static WAITS: Mutex<WaitTable> =
    Mutex::new(WaitTable { by_frame: BTreeMap::new(), within_closes: 0 });

/// A table of the callers that are waiting for a construction or close, used to detect deadlocks.
/// Given an unfinished construction or close, the table finds the waits that are holding it up.
struct WaitTable {
    /// The waiting callers, indexed by each operation that they may be holding up. An operation (a
    /// `Frame`) is the building of a service, or the closing of a container or scope. The key also
    /// has a number that is unique to the waiting caller, so that several callers can be listed
    /// under one operation.
    by_frame: BTreeMap<(Frame, u64), Arc<Wait>>,
    /// The number of callers that are waiting inside user code, such as a dispose hook, that a
    /// closing container or scope has called. Apart from such code, a closing container or scope
    /// waits only for its descendants, which cannot form a cycle. So while no such caller exists,
    /// waiting for a container or scope to close needs no deadlock check.
    within_closes: usize,
}

impl WaitTable {
    /// Returns the waits that might be delaying `frame`, which identifies an unfinished
    /// construction or close. For example, a constructor cannot finish while it waits for a
    /// dependency.
    fn waits_blocking(&self, frame: Frame) -> impl Iterator<Item = &Arc<Wait>> {
        self.by_frame.range((frame, 0)..=(frame, u64::MAX)).map(|(_, wait)| wait)
    }

    /// Checks whether `new_wait` would deadlock with the waits already in the table. Returns the
    /// constructions and closes that would be waiting for each other, or `None` if there is no such
    /// cycle.
    fn find_cycle(&self, new_wait: &Wait, search: Search) -> Option<Vec<Frame>> {
        // A close itself waits only for the closes of its descendants, so a cycle through a close
        // needs a hook that is waiting. Without this shortcut, each of many nested closes would search
        // the waits of all the others.
        let is_any_hook_waiting = self.within_closes > 0 || new_wait.is_within_close();
        if new_wait.awaited.frame.is_close() && !is_any_hook_waiting {
            return None;
        }

        // Search depth first. Each entry is work that the new waiter waits for, directly or through
        // other waiters, with the frames that lead there.
        let mut to_visit = vec![(new_wait.awaited, Vec::new())];
        let mut visited = FxHashSet::default();
        while let Some((work, path)) = to_visit.pop() {
            // If the new waiter itself blocks this work, then it would be waiting for itself.
            if let Some(chain) = new_wait.blocked_chain(work, search) {
                return Some([chain, &path].concat());
            }
            // Otherwise follow each waiter that blocks this work to what that waiter waits for.
            for other in self.waits_blocking(work.frame) {
                let Some(chain) = other.blocked_chain(work, search) else { continue };
                if visited.insert(other.awaited.frame) {
                    to_visit.push((other.awaited, [&path, chain].concat()));
                }
            }
        }
        None
    }
}

/// A guard that keeps a wait in the process-wide table of waits, where other callers' deadlock
/// searches can see the wait. Dropping the guard removes the wait.
struct PublishedWait {
    wait: Arc<Wait>,
    /// A unique number for this wait. The number is part of the wait's keys in the process-wide
    /// table of waits, and is needed to remove those entries.
    serial: u64,
    /// The constructions that might be deadlocked with this wait, or `None` if no deadlock is
    /// suspected. If this field is `Some`, the wait has a timeout, and the resulting error lists
    /// these constructions.
    // A deadlock is suspected when, for example, a constructor passes a `Lazy` to another thread,
    // and that thread waits for the service under construction. The constructor might be waiting
    // for that thread.
    suspected_cycle: Option<Vec<Frame>>,
}

impl PublishedWait {
    /// Records in a process-wide table that the caller is about to wait for `awaited`, so that
    /// other callers can detect deadlocks. Returns a guard that removes the record when dropped.
    /// Returns a `Cycle` error instead if the wait would certainly deadlock.
    fn publish(awaited: Awaited, origin: &[OriginFrame]) -> Result<Self> {
        let origin_frames = origin.iter().map(|origin_frame| origin_frame.frame);
        let wait = Arc::new(Wait {
            frames: origin_frames.chain(stack::frames()).collect(),
            origin_seen_at: origin.iter().map(|origin_frame| origin_frame.seen_at).collect(),
            awaited,
        });

        // Search and insert under one lock. If two threads enter a cycle from opposite ends, the
        // second to get the lock then sees the wait of the first.
        let mut table = WAITS.lock();
        if let Some(cycle) = table.find_cycle(&wait, Search::Certain) {
            // Creating an error logs it, which runs the user's subscriber, so unlock first.
            drop(table);
            return Err(errors::cycle_of_frames(&cycle));
        }
        let suspected_cycle = table.find_cycle(&wait, Search::Suspected);
        let serial = serials(1);
        for &frame in &wait.frames {
            table.by_frame.insert((frame, serial), wait.clone());
        }
        if wait.is_within_close() {
            table.within_closes += 1;
        }
        drop(table);
        Ok(Self { wait, serial, suspected_cycle })
    }

    /// Blocks the thread until `listener` is notified or `timeout` has passed. Returns a `Cycle`
    /// error if the wait was suspected of being a deadlock and timed out, or if the platform has no
    /// threads.
    fn block(self, listener: EventListener, timeout: Option<Duration>) -> Result<()> {
        if !HAS_THREADS {
            // With only one thread, unfinished work that is not a future must be further up this same
            // call stack. That work cannot finish while this call blocks.
            return Err(errors::cycle_of_frames(&[self.wait.awaited.frame]));
        }
        let was_woken = block_on(listener, timeout);
        self.finish(was_woken)
    }

    /// Ends the wait. Returns a `Cycle` error if the wait was a possible deadlock and has timed out.
    fn finish(self, was_woken: bool) -> Result<()> {
        match &self.suspected_cycle {
            Some(cycle) if !was_woken => Err(errors::suspected_cycle(cycle, HANDLE_TIMEOUT)),
            _ => Ok(()),
        }
    }
}

impl Drop for PublishedWait {
    fn drop(&mut self) {
        let mut table = WAITS.lock();
        if self.wait.is_within_close() {
            table.within_closes -= 1;
        }
        for &frame in &self.wait.frames {
            table.by_frame.remove(&(frame, self.serial));
        }
    }
}
