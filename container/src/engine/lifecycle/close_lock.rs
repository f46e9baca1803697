//! The turn to close a store, and the one runner of dispose hooks. [`phase`](crate::storage::Phase) has the
//! states that it moves through.
//!
//! Only the holder of the turn runs hooks, so their order holds when closes race. The others wait for
//! it. A holder that is dropped half way puts back the hook in progress, and the next goes on from there.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::task::{Context, Poll, ready};

use crate::error::{Error, Result};
use crate::lifetime::Outcome;
use crate::sorting::sort_by_number;
use crate::stack::{self, errors};
use crate::storage::locked_state::{CloseLockHolder, STATUS, unlock_and_wake};
use crate::storage::{
    BackgroundCloser, Disposal, DisposeHooks, HookKind, Phase, Store, StoreState, Watch,
};
use crate::sync::{Guard, catch_panic};

/// Who is closing.
#[derive(Clone, Copy)]
pub(crate) struct CloseMode {
    /// If not, it blocks where it must wait, and cannot run async hooks.
    pub can_await: bool,
    /// The container closes it on its own account, and nobody could call again. So the close is never
    /// refused: it runs the hooks of a cancelled scope, and skips the async hooks that it cannot await.
    pub is_implicit: bool,
}

impl CloseMode {
    /// A caller of `close`.
    pub const BLOCKING: Self = Self { can_await: false, is_implicit: false };
    /// A caller of `close_async`.
    pub const AWAITING: Self = Self { can_await: true, is_implicit: false };
    /// The drop of the last handle.
    pub const DROP: Self = Self { can_await: false, is_implicit: true };
    /// The keeper of a scope that was handed over.
    pub const BACKGROUND: Self = Self { can_await: true, is_implicit: true };

    /// Whether the closer gets `AsyncRequired` where it would have to await.
    pub fn may_be_refused(self) -> bool {
        !self.can_await && !self.is_implicit
    }
}

/// A closer's right to close a store, which only one closer holds at a time.
pub(crate) struct CloseLock<'a> {
    store: &'a Store,
    mode: CloseMode,
    is_held: bool,
    /// The hook in progress.
    current: Option<(Disposal, Outcome)>,
    failures: Vec<Error>,
    /// Whether the owner was asked to commit when it no longer could.
    is_too_late: bool,
    /// The first panic in dropping an instance. It goes on once the close is complete.
    panic: Option<Box<dyn Any + Send>>,
}

/// What a try for the turn has led to.
pub(crate) enum Acquisition {
    /// Another closer has the turn.
    Busy(Watch),
    /// All the hooks have run already.
    NothingLeft,
    /// The holder is to see to what lies inside the owner, and then to [begin](CloseLock::begin_hooks) the hooks.
    Taken,
    /// Nothing lies inside the owner, so the hooks have begun under the same lock.
    HooksBegun,
}

impl Store {
    /// Refuses a closer that may not run these hooks. Otherwise returns whether it will await any.
    #[inline]
    fn check_close_allowed<'a>(
        &self,
        state: Guard<'a, StoreState>,
        mode: CloseMode,
    ) -> Result<(Guard<'a, StoreState>, bool)> {
        let (phase, awaited) = (self.phase(), state.awaited_service(self.phase()));
        match awaited {
            _ if mode.is_implicit => {}
            _ if phase.is_cancelled() => return Err(unlocked(state, errors::cancelled)),
            Some(service) if !mode.can_await => {
                return Err(unlocked(state, || errors::needs_close_async(service)));
            }
            _ => {}
        }
        Ok((state, mode.can_await && awaited.is_some()))
    }

    /// Closes an open scope's store at once if there is nothing to run and nobody to wait for or wake.
    /// Returns `false`, and changes nothing, if the full procedure is needed.
    #[inline]
    pub fn close_if_simple(&self, has_inner_scopes: impl FnOnce() -> bool) -> bool {
        let mut state = self.lock();
        let is_simple = self.is_open()
            && state.close_lock_holder.is_none()
            && state.disposals.is_empty()
            && state.rare.is_none()
            && !has_inner_scopes();
        if !is_simple {
            return false;
        }
        if state.slots.is_empty() {
            self.set_phase(&mut state, Phase::Closed);
        } else {
            // Dropping the instances runs user code. The turn makes the container wait for that.
            state.close_lock_holder = Some(CloseLockHolder { suspends: false, disposing: None });
            self.drop_instances(state);
        }
        true
    }

    fn drop_instances(&self, state: Guard<'_, StoreState>) {
        let mut turn = CloseLock::new(self, CloseMode::BLOCKING);
        turn.is_held = true;
        let _frame = stack::push_if_room(self.close_frame());
        turn.release_instances(state);
        turn.resume_panic();
    }

    /// Drops the dispose hook that a cancelled `close_async` has left half done.
    #[cold]
    pub fn abandon_hook(&self) {
        let mut state = self.lock();
        let is_nobodys = state.close_lock_holder.is_none()
            && matches!(state.background_closer, BackgroundCloser::Nobody);
        let is_abandoned =
            |hook: &Disposal| is_nobodys && hook.has_begun() && !hook.kind.follows_success;
        if state.disposals.last().is_some_and(is_abandoned) {
            state.first_failure.get_or_insert(Outcome::Failed);
            let abandoned = state.disposals.pop();
            drop(state);
            abandoned.iter().for_each(warn_of_unfinished);
        }
    }
}

/// Wording an error logs it, which runs the user's subscriber.
#[cold]
fn unlocked(state: Guard<'_, StoreState>, word: impl FnOnce() -> Error) -> Error {
    drop(state);
    word()
}

/// As a thread ends, a subscriber may have lost its buffer, and then panics.
#[cold]
fn warn_of_unfinished(disposal: &Disposal) {
    let service = errors::label(disposal.service);
    catch_panic(|| match disposal.has_begun() {
        true => {
            tracing::warn!(%service, "a dispose hook was cancelled, and will not run again; its outcome is unknown")
        }
        false => {
            tracing::warn!(%service, "an async dispose hook was skipped; call close_async() before dropping its owner")
        }
    });
}

impl<'a> CloseLock<'a> {
    /// A turn that has yet to be [taken](Self::try_take).
    #[inline]
    pub fn new(store: &'a Store, mode: CloseMode) -> Self {
        let (is_held, current, failures, is_too_late, panic) = Default::default();
        Self { store, mode, is_held, current, failures, is_too_late, panic }
    }

    pub fn try_take(&mut self, hooks: &dyn DisposeHooks) -> Result<Acquisition> {
        let (store, mut state) = (self.store, self.store.lock());
        let phase = store.phase();
        if !phase.is_cancelled() || self.mode.is_implicit {
            if phase.is_over() {
                return Ok(Acquisition::NothingLeft);
            }
            if let Some(CloseLockHolder { suspends, .. }) = state.close_lock_holder {
                return Ok(Acquisition::Busy(state.watch(STATUS, store.close_frame(), suspends)));
            }
        }
        let state = self.hold(state)?;
        if hooks.may_have_descendants() {
            return Ok(Acquisition::Taken);
        }
        self.take_first_hook(state, hooks);
        Ok(Acquisition::HooksBegun)
    }

    #[inline]
    fn hold(&mut self, state: Guard<'a, StoreState>) -> Result<Guard<'a, StoreState>> {
        let (mut state, suspends) = self.store.check_close_allowed(state, self.mode)?;
        (state.close_lock_holder, self.is_held) =
            (Some(CloseLockHolder { suspends, disposing: None }), true);
        Ok(state)
    }

    pub fn mode(&self) -> CloseMode {
        self.mode
    }

    /// Says that the holder is about to await, so that no thread goes on blocking on it.
    pub fn suspend(&self) {
        let mut state = self.store.lock();
        state.close_lock_holder.as_mut().expect("invariant 2").suspends = true;
        unlock_and_wake(state, STATUS);
    }

    /// Refuses new instances from now on, unless the close itself has to be refused. Returns whether the store
    /// was open.
    pub fn freeze(&self) -> Result<bool> {
        drop(self.store.check_close_allowed(self.store.lock(), self.mode)?);
        Ok(self.store.freeze())
    }

    /// Takes back the freeze of a close that is refused, if the store `was_open` before it.
    pub fn thaw_if(&self, was_open: bool) {
        let mut state = self.store.lock();
        if was_open && self.store.phase() == Phase::Frozen {
            self.store.set_phase(&mut state, Phase::Open);
        }
    }

    /// Settles what the hooks are told and their order, unless an earlier close has, and takes the first.
    pub fn begin_hooks(&mut self, hooks: &dyn DisposeHooks) -> Result<()> {
        let state = self.hold(self.store.lock())?;
        self.take_first_hook(state, hooks);
        Ok(())
    }

    fn take_first_hook(&mut self, mut state: Guard<'_, StoreState>, hooks: &dyn DisposeHooks) {
        let mut waiters = None;
        if let Some(rare) = &mut state.rare {
            self.failures.append(&mut rare.failures);
            self.is_too_late |= std::mem::take(&mut rare.is_too_late);
            waiters = state.take_all_waiters();
            state.ungroup();
        }
        if !self.store.phase().is_running_hooks() {
            self.settle(&mut state, hooks);
        }
        self.advance(state);
        drop(waiters);
    }

    #[inline]
    fn settle(&mut self, state: &mut StoreState, hooks: &dyn DisposeHooks) {
        let is_cancelled = self.store.phase().is_cancelled();
        self.store
            .set_phase(state, if is_cancelled { Phase::RollingBack } else { Phase::Disposing });
        if self.store.outcome_of_drop() == Outcome::Panicked {
            state.first_failure.get_or_insert(Outcome::Panicked);
        }
        // This is under the lock that a closing container takes to look inside itself. So either this
        // sees that it is frozen, or it sees this commit and waits.
        if state.first_failure.is_none() && !state.disposals.is_empty() && !hooks.may_commit() {
            (state.first_failure, self.is_too_late) = (Some(Outcome::Failed), true);
        }
        if state.disposals.len() > 1 {
            self.store.sort_disposals(hooks, &mut state.disposals, &mut state.slots);
            if state.disposals.iter().any(|it| it.kind.follows_success) {
                sort_by_number(&mut state.disposals, |it| u64::from(!it.kind.follows_success));
            }
        }
    }

    /// Takes the next hook or, if there is none, ends the close.
    fn advance(&mut self, mut state: Guard<'_, StoreState>) {
        let store = self.store;
        let Some(disposal) = state.disposals.pop() else { return self.release_instances(state) };
        state.close_lock_holder.as_mut().expect("invariant 2").disposing = Some(disposal.service);
        if !disposal.kind.follows_success {
            state.disposed.push(disposal.service);
        } else if state.first_failure.is_none() {
            store.set_phase(&mut state, Phase::AfterSuccess);
        }
        let first_failure = state.first_failure.filter(|_| store.phase() != Phase::AfterSuccess);
        self.current = Some((disposal, first_failure.unwrap_or(Outcome::Success)));
    }

    fn release_instances(&mut self, mut state: Guard<'_, StoreState>) {
        let is_cancelled = self.store.phase().is_cancelled();
        self.store
            .set_phase(&mut state, if is_cancelled { Phase::RolledBack } else { Phase::Closed });
        if !self.store.is_container {
            let mut buffers = state.take_buffers();
            match buffers.slots.is_empty() {
                true => self.give_up(state),
                false => drop(state),
            }
            // A panic ends one round, and the next goes on with the instances that are left.
            while self.catch_panic(|| buffers.slots.clear()) {}
            buffers.recycle();
        }
    }

    #[inline]
    fn give_up(&mut self, mut state: Guard<'_, StoreState>) {
        if let Some((in_progress, _)) = self.current.take() {
            state.disposals.push(in_progress);
            self.leave_failures(&mut state);
        }
        (state.close_lock_holder, self.is_held) = (None, false);
        unlock_and_wake(state, STATUS);
    }

    /// Leaves what has gone wrong so far to the close that goes on with the hooks.
    #[cold]
    fn leave_failures(&mut self, state: &mut StoreState) {
        if !self.failures.is_empty() || self.is_too_late {
            state.rare().failures.append(&mut self.failures);
            state.rare().is_too_late = self.is_too_late;
        }
    }

    #[inline]
    fn catch_panic(&mut self, work: impl FnOnce()) -> bool {
        let Err(panic) = catch_unwind(AssertUnwindSafe(work)) else { return false };
        self.panic.get_or_insert(panic);
        true
    }

    /// Runs the hooks, after [`begin_hooks`](Self::begin_hooks).
    pub fn poll_hooks(
        &mut self,
        hooks: &dyn DisposeHooks,
        cx: &mut Context<'_>,
    ) -> Poll<Result<()>> {
        while let Some((disposal, outcome)) = &mut self.current {
            let HookKind { is_async, follows_success } = disposal.kind;
            if follows_success && !outcome.is_success() {
                // It is passed over here, and not under the lock, since that may drop its instance.
            } else if is_async && !self.mode.can_await {
                warn_of_unfinished(disposal);
            } else if let Err(failure) = ready!(disposal.poll(hooks, *outcome, cx)) {
                if !follows_success {
                    self.store.mark(Outcome::Failed);
                    self.failures.push(failure);
                }
            }
            let finished = self.current.take();
            self.catch_panic(|| drop(finished));
            self.advance(self.store.lock());
        }
        let is_well = self.failures.is_empty() && !self.is_too_late && self.panic.is_none();
        Poll::Ready(if is_well { Ok(()) } else { self.fail() })
    }

    /// Resumes the panic of an instance's destructor, unless the thread is already unwinding.
    #[inline]
    fn resume_panic(&mut self) {
        if let Some(panic) = self.panic.take().filter(|_| !std::thread::panicking()) {
            resume_unwind(panic);
        }
    }

    #[cold]
    fn fail(&mut self) -> Result<()> {
        self.resume_panic();
        let failures = std::mem::take(&mut self.failures);
        match self.is_too_late {
            true => Err(errors::too_late(failures)),
            false => errors::hooks_failed(failures),
        }
    }
}

impl Drop for CloseLock<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.is_held {
            self.give_up(self.store.lock());
        }
    }
}
