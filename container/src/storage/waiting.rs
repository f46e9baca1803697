//! Waiting for work that another thread or task has begun, without ever deadlocking.
//!
//! Each waiter publishes what it is building and what it waits for. Whoever would close a loop of
//! such waits gets a `Cycle` error instead of waiting.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use event_listener::{Event, EventListener, Listener};
use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use crate::error::{Error, Result};
use crate::resolve::{Id, faults, trail};
use crate::sync::{block_on, serials};

/// A constructor may give its handle to a thread or task, which then needs the very service being
/// built. That is harmless if the constructor goes on to return, and a deadlock if it waits for the
/// other. The two look alike, so such a wait gets this long before it is called a cycle.
const GRACE: Duration = Duration::from_secs(2);

/// Work in progress. It lives under the lock of whatever it is work on.
pub(super) struct Busy {
    /// The worker is a future that may be suspended, perhaps on the very thread that would block.
    suspends: bool,
    done: Option<Arc<Event>>,
}

impl Busy {
    pub fn new(suspends: bool) -> Self {
        Self { suspends, done: None }
    }

    pub fn watch(&mut self, work: Id) -> Watch {
        let done = self.done.get_or_insert_default().clone();
        Watch { work, suspends: self.suspends, listener: done.listen(), done }
    }
}

impl Drop for Busy {
    /// Wakes the waiters, who look again. It must be dropped with the lock released.
    #[inline]
    fn drop(&mut self) {
        if let Some(done) = &self.done {
            wake(done);
        }
    }
}

#[cold]
fn wake(waiters: &Event) {
    waiters.notify(usize::MAX);
}

/// The right to wait for some [`Busy`] work. `origin` is what was being built when the waiter's
/// handle was made.
pub(super) struct Watch {
    work: Id,
    suspends: bool,
    done: Arc<Event>,
    listener: EventListener,
}

impl Watch {
    #[cold]
    pub fn block(self, origin: &[Id]) -> Result<()> {
        let waiting = Waiting::begin(&self, origin)?;
        if self.suspends {
            return Err(faults::busy_awaiting(self.work));
        }
        block_on(self.listener);
        waiting.end()
    }

    pub async fn wait(self, origin: &[Id]) -> Result<()> {
        let waiting = Waiting::begin(&self, origin)?;
        self.listener.await;
        waiting.end()
    }
}

struct Wait {
    /// The waiter's origin, which may be waiting for it, then its trail, which is.
    steps: Vec<Id>,
    certain_from: usize,
    work: Id,
}

impl Wait {
    /// The chain from `step` down to the waiter, if this wait holds `step` up.
    fn chain_from(&self, step: Id, certain: bool) -> Option<&[Id]> {
        let position = self.steps.iter().rposition(|&it| it == step)?;
        (!certain || position >= self.certain_from).then(|| &self.steps[position..])
    }
}

/// Every wait in the process, once under each of its steps. Cycles can span containers.
static WAITS: Mutex<Waits> = Mutex::new(BTreeMap::new());
type Waits = BTreeMap<(Id, u64), Arc<Wait>>;

fn find_cycle(waits: &Waits, mine: &Wait, certain: bool) -> Option<Vec<Id>> {
    let mut seen = FxHashSet::default();
    let mut open = vec![(mine.work, Vec::new())];
    while let Some((work, path)) = open.pop() {
        if let Some(chain) = mine.chain_from(work, certain) {
            return Some([chain, &path].concat());
        }
        for other in waits.range((work, 0)..=(work, u64::MAX)).map(|it| it.1) {
            if let Some(chain) = other.chain_from(work, certain)
                && seen.insert(other.work)
            {
                open.push((other.work, [&path, chain].concat()));
            }
        }
    }
    None
}

/// A wait, published for as long as this lives.
struct Waiting {
    wait: Arc<Wait>,
    serial: u64,
    suspicion: Option<(Vec<Id>, Arc<AtomicBool>)>,
}

impl Waiting {
    fn begin(watch: &Watch, origin: &[Id]) -> Result<Self> {
        let steps = [origin, &trail::steps()].concat();
        let wait = Arc::new(Wait { steps, certain_from: origin.len(), work: watch.work });
        let mut waiting = Self { wait, serial: serials(1), suspicion: None };

        let mut waits = WAITS.lock();
        let [certain, suspected] =
            [true, false].map(|certain| find_cycle(&waits, &waiting.wait, certain));
        if certain.is_none() {
            waits.extend(
                waiting
                    .wait
                    .steps
                    .iter()
                    .map(|&step| ((step, waiting.serial), waiting.wait.clone())),
            );
        }
        drop(waits);

        if let Some(cycle) = certain {
            return Err(faults::cycle(&cycle));
        }
        if let Some(cycle) = suspected {
            let expired = start_grace(watch.done.clone()).map_err(|_| overdue(&cycle))?;
            waiting.suspicion = Some((cycle, expired));
        }
        Ok(waiting)
    }

    fn end(self) -> Result<()> {
        match &self.suspicion {
            Some((cycle, expired)) if expired.load(Ordering::Acquire) => Err(overdue(cycle)),
            _ => Ok(()),
        }
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        let mut waits = WAITS.lock();
        for &step in &self.wait.steps {
            waits.remove(&(step, self.serial));
        }
    }
}

/// Wakes the waiters if the work outlasts the grace. A thread keeps the time, as there is no runtime.
fn start_grace(done: Arc<Event>) -> std::io::Result<Arc<AtomicBool>> {
    let expired = Arc::new(AtomicBool::new(false));
    let (flag, listener) = (expired.clone(), done.listen());
    std::thread::Builder::new().name("container-grace".into()).spawn(move || {
        if listener.wait_timeout(GRACE).is_none() {
            flag.store(true, Ordering::Release);
            done.notify(usize::MAX);
        }
    })?;
    Ok(expired)
}

fn overdue(cycle: &[Id]) -> Error {
    faults::cycle(cycle).line(format!(
        "a constructor gave its handle to another thread or task, and had not returned {GRACE:?} after that one used it"
    ))
}
