//! Closing a store. It passes through three phases, and never goes back:
//!
//! - **Open.** Slots can be claimed and filled, and hooks added.
//! - **Closing.** Nothing new is accepted: an instance that is finished now is disposed at once, and
//!   not handed out. The hooks run, and can reach the instances whose own hooks have not.
//! - **Closed.** The hooks have run, and a scope's slots are empty.
//!
//! A scope whose close has not begun can be **cancelled**. That moves it to the second phase, and
//! from then on only its container runs its hooks. Anybody else who closes it gets an error.
//!
//! Only one caller at a time, the [`Closer`], runs the hooks, so their order holds when closes race.
//! The others wait for it. If it is cancelled, the store stays in the second phase, and the next
//! close goes on from there.

use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};

use super::disposal::idle_task;
use super::waiting::Watch;
use super::{CLOSED, CLOSING, Disposal, DisposeHooks, HookSort, State, StateGuard, Store};
use crate::error::{Error, ErrorKind, Result};
use crate::lifetime::Outcome;
use crate::trail::{self, ServiceId, faults};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Manner {
    /// It refuses to begin if there are async hooks.
    Blocking,
    Awaiting,
    /// If it is cancelled, the next close goes on with the very hook that was in progress.
    Resumable,
    /// The same for a scope that its container has taken over. No panic gets out of it.
    HandedOver,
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
    /// Whether it was asked to commit after its container had closed.
    is_too_late: bool,
}

impl Store {
    #[inline]
    pub fn close(&self, hooks: &dyn DisposeHooks) -> Result<()> {
        self.close_now(hooks, Manner::Blocking)
    }

    pub async fn close_async(&self, hooks: &dyn DisposeHooks, manner: Manner) -> Result<()> {
        let mut closer = Closer::new(self, hooks, manner);
        while let Some(watch) = closer.begin()? {
            if let Err(error) = Box::pin(watch.wait(&[])).await {
                return unless_reentered(error);
            }
        }
        std::future::poll_fn(|task| closer.poll(task)).await
    }

    /// Closes a scope that has been handed over, unless that would wait. Failures are only logged.
    pub fn try_close(&self, hooks: &dyn DisposeHooks) -> bool {
        let mut closer = Closer::new(self, hooks, Manner::HandedOver);
        let can_close =
            self.state.lock().awaited_service().is_none() && matches!(closer.begin(), Ok(None));
        can_close && closer.poll(&mut idle_task()).is_ready()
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

    /// Whether all that is left of its close is hooks that follow success.
    pub fn is_following_success(&self) -> bool {
        !self.has_finished_closing() && self.state.lock().has_succeeded
    }

    /// The service whose hook a close is running.
    pub fn disposing(&self) -> Option<ServiceId> {
        let state = self.state.lock();
        state.closer_suspends.and(state.disposing)
    }

    /// The services whose hooks have yet to begin, the next one first.
    pub fn undisposed(&self) -> Vec<ServiceId> {
        let mut all: Vec<_> = self.state.lock().all_disposals().map(|it| it.service).collect();
        all.reverse();
        all
    }

    /// Settles how the work ended, unless a close has begun. So a commit is never half rolled back.
    pub fn mark_unless_closing(&self, outcome: Outcome) {
        let mut state = self.state.lock();
        if !state.has_begun_closing {
            state.trouble.get_or_insert(outcome);
        }
    }

    /// Tells whether this call has cancelled it.
    pub fn cancel(&self, outcome: Outcome) -> bool {
        let mut state = self.state.lock();
        if state.has_begun_closing || self.has_finished_closing() {
            return false;
        }
        state.trouble.get_or_insert(outcome);
        self.phase.store(CLOSING, Ordering::Release);
        !self.is_cancelled.swap(true, Ordering::AcqRel)
    }

    #[inline]
    pub fn has_finished_closing(&self) -> bool {
        self.phase.load(Ordering::Acquire) >= CLOSED
    }

    /// Refuses all further claims, without running any hook.
    pub fn freeze(&self) {
        let _state = self.state.lock();
        self.phase.fetch_max(CLOSING, Ordering::Release);
    }

    /// Whether a blocking close would be refused for its own hooks.
    pub fn has_async_hooks(&self) -> bool {
        self.state.lock().awaited_service().is_some()
    }

    /// Closes the store of an owner that is being dropped. Failures are only logged.
    pub fn close_dropped(&self, hooks: &dyn DisposeHooks) {
        self.mark(self.outcome_of_drop());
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
    #[inline]
    fn awaited_service(&self) -> Option<ServiceId> {
        let may_succeed = self.trouble.is_none() || self.has_succeeded;
        let is_awaited =
            |it: &&Disposal| it.sort.is_async && (may_succeed || !it.sort.follows_success);
        let awaited = match self.rare {
            None => self.disposals.iter().find(is_awaited),
            Some(_) => self.all_disposals().find(is_awaited),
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
        Self {
            store,
            hooks,
            manner,
            has_turn: false,
            current: None,
            failures: Vec::new(),
            is_too_late: false,
        }
    }

    /// Takes the turn, or gives the right to wait for what comes first.
    #[inline]
    fn begin(&mut self) -> Result<Option<Watch>> {
        let (store, mut state) = (self.store, self.store.state.lock());
        if store.is_cancelled() && !matches!(self.manner, Manner::HandedOver | Manner::Dropping) {
            drop(state);
            return Err(faults::cancelled());
        }
        if let Some(watch) = state.watch_closer(ServiceId::of(store)) {
            return Ok(Some(watch));
        }
        if let Some(watch) = state.rare.is_some().then(|| state.watch_hold()).flatten() {
            return Ok(Some(watch));
        }
        let awaited = state.awaited_service();
        if let (Some(service), Manner::Blocking) = (awaited, self.manner) {
            drop(state);
            return Err(faults::needs_close_async(service));
        }
        if let Some(rare) = &mut state.rare {
            self.failures.append(&mut rare.failures);
        }
        if store.has_finished_closing() {
            return Ok(None);
        }
        store.phase.store(CLOSING, Ordering::Release);
        (state.closer_suspends, self.has_turn) = (Some(awaited.is_some()), true);
        if !std::mem::replace(&mut state.has_begun_closing, true) {
            self.settle(&mut state);
        }
        self.advance(state);
        Ok(None)
    }

    /// Settles what the hooks are told, and their order.
    #[inline]
    fn settle(&mut self, state: &mut State) {
        if state.rare.is_some() {
            state.ungroup();
        }
        if self.store.outcome_of_drop() == Outcome::Panicked {
            state.trouble.get_or_insert(Outcome::Panicked);
        }
        // This is under the lock that a closing container takes to look for commits. So either this
        // sees that it has closed, or it sees this commit and waits.
        let would_commit = state.trouble.is_none() && !state.disposals.is_empty();
        if would_commit && !self.store.is_container && !self.hooks.is_container_open() {
            (state.trouble, self.is_too_late) = (Some(Outcome::Failed), true);
        }
        if state.disposals.len() > 1 {
            self.store.sort(self.hooks, &mut state.disposals, &mut state.slots);
            if state.disposals.iter().any(|it| it.sort.follows_success) {
                state.disposals.sort_by_key(|it| !it.sort.follows_success);
            }
        }
    }

    /// Takes the next hook or, if there is none, ends the close.
    #[inline]
    fn advance(&mut self, mut state: StateGuard<'_>) {
        if let Some(disposal) = state.disposals.pop() {
            state.disposing = Some(disposal.service);
            if disposal.sort.follows_success {
                state.has_succeeded |= state.trouble.is_none();
            } else {
                state.disposed.push(disposal.service);
            }
            let trouble = state.trouble.filter(|_| !state.has_succeeded);
            self.current = Some((disposal, trouble.unwrap_or(Outcome::Success)));
            return;
        }
        self.store.phase.store(CLOSED, Ordering::Release);
        (state.closer_suspends, self.has_turn) = (None, false);
        let waiters = state.rare.as_mut().map(|rare| std::mem::take(&mut rare.waiters));
        if self.store.is_container {
            drop(state)
        } else {
            state.release_instances(self.manner == Manner::HandedOver)
        }
        drop(waiters);
    }

    #[inline]
    fn poll(&mut self, task: &mut Context<'_>) -> Poll<Result<()>> {
        // On the trail, a hook that closes its own store is noticed as a cycle.
        let _step = trail::enter_if_room(ServiceId::of(self.store));
        while let Some((disposal, outcome)) = &mut self.current {
            let HookSort { is_async, follows_success } = disposal.sort;
            if follows_success && !outcome.is_success() {
                // It is passed over here, and not under the lock, since that may drop its instance.
            } else if is_async && self.manner == Manner::Dropping {
                let service = faults::label(disposal.service);
                tracing::warn!(%service, "an async dispose hook was skipped; call close_async() before dropping its owner");
            } else if let Err(failure) = ready!(disposal.poll(self.hooks, *outcome, task)) {
                if !follows_success {
                    self.store.mark(Outcome::Failed);
                    self.failures.push(failure);
                }
            }
            self.current = None;
            self.advance(self.store.state.lock());
        }
        Poll::Ready(if self.failures.is_empty() && !self.is_too_late {
            Ok(())
        } else {
            self.fail()
        })
    }

    #[cold]
    fn fail(&mut self) -> Result<()> {
        let failures = std::mem::take(&mut self.failures);
        if self.is_too_late {
            Err(faults::too_late(failures))
        } else {
            faults::hooks_failed(failures)
        }
    }

    #[cold]
    fn give_up(&mut self) {
        if let Some((disposal, _)) =
            self.current.take_if(|it| self.manner != Manner::Awaiting || it.0.sort.follows_success)
        {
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
