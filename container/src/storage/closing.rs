//! Closing a store. It passes through three phases, and never goes back:
//!
//! - **Open.** Slots can be claimed and filled, and hooks added.
//! - **Closing.** Nothing new is accepted: an instance that is finished now is disposed at once, and
//!   not handed out. The hooks run, and can reach the instances whose own hooks have not.
//! - **Closed.** The hooks have run, and a scope's slots are empty.
//!
//! An open or closing scope can also be **abandoned**: its instances and hooks move to a new store,
//! which its container closes. The old one is empty from then on, and closing it is an error.
//!
//! Only one caller at a time, the [`Closer`], runs the hooks, so their order holds when closes race.
//! The others wait for it. If it is cancelled, the store stays in the second phase, and the next
//! close goes on from there.

use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};

use super::disposal::idle_task;
use super::waiting::Watch;
use super::{ABANDONED, CLOSED, CLOSING, Disposal, DisposeHooks, State, StateGuard, Store};
use crate::error::{Error, ErrorKind, Result};
use crate::lifetime::Outcome;
use crate::trail::{self, ServiceId, faults};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Manner {
    /// It refuses to begin if there are async hooks.
    Blocking,
    Awaiting,
    /// If it is cancelled, the next close goes on with the very hook that was in progress.
    Resumable,
    /// The owner is being dropped, so async hooks are skipped.
    Dropping,
}

/// The turn to run the hooks.
struct Closer<'a> {
    store: &'a Store,
    hooks: &'a dyn DisposeHooks,
    manner: Manner,
    has_turn: bool,
    /// The hook in progress.
    current: Option<(Disposal, Outcome)>,
    failures: Vec<Error>,
}

impl Store {
    #[inline]
    pub fn close(&self, hooks: &dyn DisposeHooks) -> Result<()> {
        self.close_now(hooks, Manner::Blocking)
    }

    pub async fn close_async(&self, hooks: &dyn DisposeHooks, is_resumable: bool) -> Result<()> {
        let manner = if is_resumable { Manner::Resumable } else { Manner::Awaiting };
        let mut closer = Closer::new(self, hooks, manner);
        while let Some(watch) = closer.begin()? {
            if let Err(error) = Box::pin(watch.wait(&[])).await {
                return unless_reentered(error);
            }
        }
        std::future::poll_fn(|task| closer.poll(task)).await
    }

    /// Whether dropping it would leave hooks unrun.
    #[inline]
    pub fn has_disposals(&mut self) -> bool {
        self.state.get_mut().is_some_and(|state| {
            !state.disposals.is_empty()
                || state.rare.as_ref().is_some_and(|it| !it.groups.is_empty())
        })
    }

    /// Whether a hook that is left might use a handle.
    pub fn hooks_hold_handles(&mut self) -> bool {
        self.state.get_mut().is_some_and(|state| state.all_disposals().any(|it| it.holds_handle))
    }

    /// Whether somebody is running the hooks of a close.
    pub fn is_running_hooks(&self) -> bool {
        self.is_closed() && self.state.lock().closer_suspends.is_some()
    }

    /// Whether the close is over, or has come to an instance of this service.
    pub fn has_disposed(&self, service: ServiceId) -> bool {
        let mut state = self.state.lock();
        let recent = std::mem::take(&mut state.disposed);
        state.rare().disposed.extend(recent);
        state.rare().disposed.contains(&service) || self.has_finished_closing()
    }

    /// Moves all that it holds to a new store, unless it is closed or somebody is closing it.
    pub fn abandon(&self) -> Option<Self> {
        let mut state = self.state.lock();
        if state.closer_suspends.is_some() || self.has_finished_closing() {
            return None;
        }
        self.phase.store(ABANDONED, Ordering::Release);
        let mut contents = std::mem::take(&mut *state);
        drop(state);
        drop(contents.rare.as_mut().map(|rare| std::mem::take(&mut rare.waiters)));
        let heir = Self::default();
        *heir.state.lock() = contents;
        heir.freeze();
        Some(heir)
    }

    #[inline]
    pub fn has_finished_closing(&self) -> bool {
        self.phase.load(Ordering::Acquire) >= CLOSED
    }

    /// Refuses all further claims, without running any hook.
    pub fn freeze(&self) {
        let _state = self.state.lock();
        self.phase.store(CLOSING, Ordering::Release);
    }

    /// Closes the store of an owner that is being dropped. Failures are only logged.
    pub fn close_dropped(&self, hooks: &dyn DisposeHooks) {
        self.mark(Outcome::of_drop());
        drop(self.close_now(hooks, Manner::Dropping));
    }

    fn close_now(&self, hooks: &dyn DisposeHooks, manner: Manner) -> Result<()> {
        let mut closer = Closer::new(self, hooks, manner);
        while let Some(watch) = closer.begin()? {
            if let Err(error) = watch.block(&[]) {
                return unless_reentered(error);
            }
        }
        let Poll::Ready(result) = closer.poll(&mut idle_task()) else {
            unreachable!("only async hooks wait");
        };
        result
    }
}

/// A close from within a hook has nothing to add to the close that runs the hook.
fn unless_reentered(error: Error) -> Result<()> {
    if error.kind() == ErrorKind::Cycle { Ok(()) } else { Err(error) }
}

impl State {
    fn all_disposals(&self) -> impl Iterator<Item = &Disposal> {
        let groups = self.rare.iter().flat_map(|rare| rare.groups.values());
        self.disposals.iter().chain(groups.flat_map(|members| &members.disposals))
    }

    /// The service of some async hook, if there is one.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn awaited_service(&self) -> Option<ServiceId> {
        let awaited = match self.rare {
            None => self.disposals.iter().find(|it| it.is_async),
            Some(_) => self.all_disposals().find(|it| it.is_async),
        };
        awaited.map(|it| it.service)
    }

    /// Puts the hooks of all groups among the others.
    #[cold]
    pub(super) fn ungroup(&mut self) {
        let Some(rare) = self.rare.as_mut().filter(|rare| !rare.groups.is_empty()) else { return };
        self.disposals.extend(rare.groups.drain().flat_map(|(_, members)| members.disposals));
        self.disposals.sort_by_key(|disposal| disposal.age);
    }
}

impl<'a> Closer<'a> {
    #[inline]
    fn new(store: &'a Store, hooks: &'a dyn DisposeHooks, manner: Manner) -> Self {
        Self { store, hooks, manner, has_turn: false, current: None, failures: Vec::new() }
    }

    /// Takes the turn, or gives the right to wait for whoever has it.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn begin(&mut self) -> Result<Option<Watch>> {
        let (mut state, id) = (self.store.state.lock(), ServiceId::of(self.store));
        if let Some(suspends) = state.closer_suspends {
            return Ok(Some(state.rare().waiters.entry(id).or_default().watch(id, suspends)));
        }
        if self.store.phase.load(Ordering::Acquire) == ABANDONED && self.manner != Manner::Dropping
        {
            drop(state);
            return Err(faults::abandoned());
        }
        let awaited = state.awaited_service();
        if let (Some(service), Manner::Blocking) = (awaited, self.manner) {
            drop(state);
            return Err(faults::needs_close_async(service));
        }
        self.store.phase.store(CLOSING, Ordering::Release);
        (state.closer_suspends, self.has_turn) = (Some(awaited.is_some()), true);
        if std::thread::panicking() {
            state.trouble.get_or_insert(Outcome::Panicked);
        }
        if state.rare.is_some() {
            state.ungroup();
        }
        if state.disposals.len() > 1 {
            let State { disposals, slots, .. } = &mut *state;
            self.store.sort(self.hooks, disposals, slots);
        }
        self.advance(state);
        Ok(None)
    }

    /// Takes the next hook or, if there is none, ends the close.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn advance(&mut self, mut state: StateGuard<'_>) {
        if let Some(disposal) = state.disposals.pop() {
            state.disposed.push(disposal.service);
            self.current = Some((disposal, state.trouble.unwrap_or(Outcome::Success)));
            return;
        }
        self.store.phase.store(CLOSED, Ordering::Release);
        (state.closer_suspends, self.has_turn) = (None, false);
        let waiters = state.rare.as_mut().map(|rare| std::mem::take(&mut rare.waiters));
        if self.store.is_container {
            drop(state)
        } else {
            state.release_instances()
        }
        drop(waiters);
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn poll(&mut self, task: &mut Context<'_>) -> Poll<Result<()>> {
        // On the trail, a hook that closes its own store is noticed as a cycle.
        let _step = trail::enter_if_room(ServiceId::of(self.store));
        while let Some((disposal, outcome)) = &mut self.current {
            if disposal.is_async && self.manner == Manner::Dropping {
                let service = faults::label(disposal.service);
                tracing::warn!(%service, "an async dispose hook was skipped; call close_async() before dropping its owner");
            } else if let Err(failure) = ready!(disposal.poll(self.hooks, *outcome, task)) {
                self.store.mark(Outcome::Failed);
                self.failures.push(failure);
            }
            drop(self.current.take());
            self.advance(self.store.state.lock());
        }
        Poll::Ready(faults::hooks_failed(std::mem::take(&mut self.failures)))
    }

    #[cold]
    fn give_up(&mut self) {
        if let Some((disposal, _)) = self.current.take_if(|_| self.manner == Manner::Resumable) {
            self.store.state.lock().disposals.push(disposal);
        } else if let Some((disposal, _)) = self.current.take() {
            self.store.mark(Outcome::Failed);
            let service = faults::label(disposal.service);
            tracing::warn!(%service, "a dispose hook was cancelled, and will not run again");
        }
        let mut state = self.store.state.lock();
        state.closer_suspends = None;
        let waiters = state.take_waiters(ServiceId::of(self.store));
        drop(state);
        drop(waiters);
    }
}

impl Drop for Closer<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.has_turn {
            self.give_up();
        }
    }
}
