//! What a container and a scope have in common: instances, their hooks, and closing.
//!
//! A hook leaves the list before it runs, under the lock, so it runs at most once. Only one caller
//! at a time works through the list, so the order holds when closes race.

use std::mem::ManuallyDrop;
use std::pin::pin;
use std::sync::atomic::Ordering;

use super::disposal::{Disposal, Hook, Ticket};
use super::waiting::{Busy, Watch};
use super::{Cache, Outcome};
use crate::error::{Error, ErrorKind, Result};
use crate::resolve::{Id, faults, trail};
use crate::sync::{AtomicU8, Mutex};

/// The values of [`Owner::gate`].
const OPEN: u8 = 0;
const OPEN_IF_OUTER_IS: u8 = 1;
const CLOSED: u8 = 2;

pub(crate) struct Owner {
    /// Written only under the lock on `state`, and read without it by every resolve.
    gate: AtomicU8,
    pub cache: Cache,
    state: Mutex<State>,
}

struct State {
    /// In order of creation. `abandon` frees it, so that an owner without hooks drops for nothing.
    disposals: ManuallyDrop<Vec<Disposal>>,
    /// The first thing that went wrong.
    trouble: Option<Outcome>,
    closer: Option<Busy>,
}

enum Turn<'a> {
    Mine(Closer<'a>),
    Wait(Watch),
    Nothing,
}

impl Owner {
    #[inline]
    pub fn new(is_nested: bool) -> Self {
        // As constants, they are written in one go rather than assembled on the stack.
        if is_nested {
            const { Self::empty(OPEN_IF_OUTER_IS) }
        } else {
            const { Self::empty(OPEN) }
        }
    }

    const fn empty(gate: u8) -> Self {
        let state = State { disposals: ManuallyDrop::new(Vec::new()), trouble: None, closer: None };
        Self { gate: AtomicU8::new(gate), cache: Cache::new(), state: Mutex::new(state) }
    }

    /// Whether it is open, and lies in no other owner that might not be.
    #[inline]
    pub fn is_plainly_open(&self) -> bool {
        self.gate.load(Ordering::Acquire) == OPEN
    }

    pub fn is_closed(&self) -> bool {
        self.gate.load(Ordering::Acquire) == CLOSED
    }

    pub fn mark(&self, outcome: Outcome) {
        self.state.lock().trouble.get_or_insert(outcome);
    }

    /// Takes on an instance's hooks, which will run in the order given. If the owner has closed
    /// meanwhile, they are due now, and the instance must not be handed out.
    pub fn adopt(&self, service: Id, ticket: Ticket, hooks: Vec<Hook>) -> Result<()> {
        let mut state = self.state.lock();
        let closed = self.is_closed();
        let ticket = if closed { Ticket::OVERDUE } else { ticket };
        state.disposals.extend(hooks.into_iter().rev().map(|hook| Disposal {
            service,
            ticket,
            hook,
        }));
        drop(state);
        if closed {
            self.retire(Ticket::OVERDUE, Outcome::Failed);
            return Err(faults::closed());
        }
        Ok(())
    }

    pub fn retag(&self, old: Ticket, new: Ticket) {
        let mut state = self.state.lock();
        state.disposals.iter_mut().filter(|it| it.ticket == old).for_each(|it| it.ticket = new);
    }

    pub fn has_async(&self, ticket: Ticket) -> bool {
        self.state.lock().disposals.iter().any(|it| it.ticket == ticket && it.is_async())
    }

    /// Runs a ticket's hooks now, newest first, as far as that needs no awaiting. Failures are
    /// logged, since no caller asked for this.
    pub fn retire(&self, ticket: Ticket, outcome: Outcome) {
        while let Some(disposal) = self.take_newest(ticket, false) {
            drop(disposal.run(outcome));
        }
    }

    /// Runs the overdue hooks that `retire` could not.
    pub async fn sweep(&self) {
        while let Some(disposal) = self.take_newest(Ticket::OVERDUE, true) {
            drop(disposal.run_async(Outcome::Failed).await);
        }
    }

    fn take_newest(&self, ticket: Ticket, can_await: bool) -> Option<Disposal> {
        let disposals = &mut self.state.lock().disposals;
        let newest = disposals.iter().rposition(|it| it.ticket == ticket)?;
        (can_await || !disposals[newest].is_async()).then(|| disposals.remove(newest))
    }

    pub fn close(&self) -> Result<()> {
        let closer = loop {
            match self.turn(false)? {
                Turn::Mine(closer) => break Some(closer),
                Turn::Wait(watch) => match watch.block(&[]) {
                    Ok(()) => {}
                    Err(error) => return unless_reentered(error),
                },
                Turn::Nothing => break None,
            }
        };
        let mut failures = Vec::new();
        if let Some(mut closer) = closer {
            let _step = trail::enter_if_room(self.id());
            while let Some((disposal, outcome)) = closer.next() {
                closer.record(disposal.run(outcome), &mut failures);
            }
        }
        self.cache.close();
        faults::hooks_failed(failures)
    }

    pub async fn close_async(&self) -> Result<()> {
        let closer = loop {
            match self.turn(true)? {
                Turn::Mine(closer) => break Some(closer),
                Turn::Wait(watch) => match watch.wait(&[]).await {
                    Ok(()) => {}
                    Err(error) => return unless_reentered(error),
                },
                Turn::Nothing => break None,
            }
        };
        let mut failures = Vec::new();
        if let Some(mut closer) = closer {
            let mut hooks = pin!(async {
                while let Some((disposal, outcome)) = closer.next() {
                    closer.record(disposal.run_async(outcome).await, &mut failures);
                }
            });
            std::future::poll_fn(|task| {
                let _step = trail::enter_if_room(self.id());
                hooks.as_mut().poll(task)
            })
            .await;
        }
        self.cache.close();
        faults::hooks_failed(failures)
    }

    /// Stands for the closing on the trail, so that a hook that closes its own owner is noticed.
    fn id(&self) -> Id {
        Id::of(self)
    }

    fn turn(&self, can_await: bool) -> Result<Turn<'_>> {
        let mut state = self.state.lock();
        if let Some(busy) = &mut state.closer {
            return Ok(Turn::Wait(busy.watch(self.id())));
        }
        let awaited = state.disposals.iter().find(|it| it.is_async()).map(|it| it.service);
        if let (Some(service), false) = (awaited, can_await) {
            drop(state);
            return Err(faults::needs_close_async(service));
        }
        self.gate.store(CLOSED, Ordering::Release);
        if state.disposals.is_empty() {
            return Ok(Turn::Nothing);
        }
        if std::thread::panicking() {
            state.trouble.get_or_insert(Outcome::Panicked);
        }
        state.closer = Some(Busy::new(awaited.is_some()));
        Ok(Turn::Mine(Closer { owner: self, suspends: awaited.is_some(), running: None }))
    }

    /// Closes an owner that is being dropped. Nobody else can reach it, so there is no locking.
    #[inline]
    pub fn abandon(&mut self) {
        let state = self.state.get_mut();
        if state.disposals.capacity() > 0 {
            state.abandon();
        }
    }
}

impl State {
    fn abandon(&mut self) {
        let how = if std::thread::panicking() { Outcome::Panicked } else { Outcome::Dropped };
        for disposal in std::mem::take(&mut *self.disposals).into_iter().rev() {
            drop(disposal.run(self.trouble.unwrap_or(how)));
        }
    }
}

/// A close from within a hook has nothing to add to the close that runs the hook.
fn unless_reentered(error: Error) -> Result<()> {
    if error.kind() == ErrorKind::Cycle { Ok(()) } else { Err(error) }
}

/// The turn to run the hooks. If its future is cancelled, the rest stay for the next close.
struct Closer<'a> {
    owner: &'a Owner,
    suspends: bool,
    running: Option<Id>,
}

impl Closer<'_> {
    fn next(&mut self) -> Option<(Disposal, Outcome)> {
        let mut state = self.owner.state.lock();
        // An async hook that this turn cannot run came after the close. It is left to the resolve
        // that brought it, or to the next `close_async`.
        let newest = state.disposals.iter().rposition(|it| self.suspends || !it.is_async())?;
        let disposal = state.disposals.remove(newest);
        self.running = Some(disposal.service);
        let overdue = (disposal.ticket == Ticket::OVERDUE).then_some(Outcome::Failed);
        Some((disposal, overdue.or(state.trouble).unwrap_or(Outcome::Success)))
    }

    fn record(&mut self, result: Result<()>, failures: &mut Vec<Error>) {
        self.running = None;
        if let Err(failure) = result {
            self.owner.mark(Outcome::Failed);
            failures.push(failure);
        }
    }
}

impl Drop for Closer<'_> {
    fn drop(&mut self) {
        if let Some(service) = self.running {
            self.owner.mark(Outcome::Failed);
            tracing::warn!(service = %faults::label(service), "a dispose hook was cancelled, and will not run again");
        }
        let busy = self.owner.state.lock().closer.take();
        drop(busy);
    }
}
