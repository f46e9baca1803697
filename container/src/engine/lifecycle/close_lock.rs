//! The close lock, which is the exclusive right to close a container or scope. This module also has the only code that
//! runs dispose hooks. [`Phase`] lists the states that a close goes through.
//!
//! Only the close that holds the lock runs hooks, so the hooks keep their order when several closes race. The other
//! closes wait. If the future of a close is dropped halfway, the hook in progress is saved, and the next close
//! continues that hook.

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

/// Describes how a container or scope is being closed: whether the close blocks or awaits, and whether the user asked
/// for the close or it began automatically, for example on a drop.
#[derive(Clone, Copy)]
pub(crate) struct CloseMode {
    /// Whether the close can await. A close that cannot await blocks its thread to wait, and cannot run async hooks.
    pub can_await: bool,
    /// Whether the close began automatically, on a drop or in the background. Such a close is never refused, because no
    /// caller could retry it. It runs the dispose hooks even if the scope was cancelled. If it cannot await, it skips
    /// the async hooks.
    pub is_implicit: bool,
}

impl CloseMode {
    /// The mode of a close that the user makes with `close` or `Scope::run`, which cannot await.
    pub const BLOCKING: Self = Self { can_await: false, is_implicit: false };
    /// The mode of a close that the user awaits, as with `close_async` or `Scope::run_async`.
    pub const AWAITING: Self = Self { can_await: true, is_implicit: false };
    /// The mode of the close that runs when the last reference to a container or scope is dropped.
    pub const DROP: Self = Self { can_await: false, is_implicit: true };
    /// The mode of a close that runs in the background, because the scope's work was cancelled or dropped.
    pub const BACKGROUND: Self = Self { can_await: true, is_implicit: true };

    /// Returns `true` if `self` describes a blocking close that the user asked for, such as a call of `close`.
    ///
    /// Only that kind of close fails with `AsyncRequired` when it meets async work, such as an async dispose hook. An
    /// async close awaits the work, and a close on drop skips the work.
    pub fn may_be_refused(self) -> bool {
        !self.can_await && !self.is_implicit
    }
}

/// A guard for the exclusive right to close a container or scope and run its dispose hooks. The guard also tracks the
/// progress of that close.
///
/// A new guard does not have the right yet. `try_take` acquires the right, and dropping the guard releases it.
pub(crate) struct CloseLock<'a> {
    store: &'a Store,
    mode: CloseMode,
    /// Whether this guard currently has the exclusive right to close the container or scope.
    is_held: bool,
    /// The dispose or `after_success` hook that is running or is about to run. The `Outcome` tells that hook whether
    /// the work succeeded.
    current: Option<(Disposal, Outcome)>,
    /// The errors of the dispose hooks that have failed so far.
    failures: Vec<Error>,
    /// Whether the scope tried to commit too late, after its container had closed or an enclosing scope had been
    /// cancelled. The scope then rolls back, and the close returns an error.
    is_too_late: bool,
    /// The first panic from an instance's destructor. The panic is resumed once the close is complete.
    panic: Option<Box<dyn Any + Send>>,
}

/// The result of an attempt to take the close lock, which is the exclusive right to close a container or scope.
pub(crate) enum Acquisition {
    /// Another close of the same container or scope is in progress. The `Watch` lets the caller wait for that close.
    Busy(Watch),
    /// The container or scope is already closed, and all its dispose hooks have run.
    NothingLeft,
    /// The caller now has the exclusive right to close the container or scope. The caller must wait for any nested
    /// scopes and child containers that are closing, and then call `begin_hooks`.
    Taken,
    /// The caller now has the exclusive right to close, and has no nested scopes to wait for. The dispose hooks have
    /// been prepared, so the caller can run them with `poll_hooks` at once.
    HooksBegun,
}

impl Store {
    /// Checks that this container or scope may be closed in the given `mode`. On success, hands back the locked
    /// `state`, together with a flag that says whether the close will await an async dispose hook.
    ///
    /// If the user asked for the close, two cases are errors. One is a cancelled scope, because `Ok` would suggest that
    /// the scope's work had succeeded. The other is a blocking close that would have to run an async hook. A close on
    /// drop or in the background always passes the check, because no caller could retry it.
    #[inline]
    fn check_close_allowed<'a>(
        &self,
        state: Guard<'a, StoreState>,
        mode: CloseMode,
    ) -> Result<(Guard<'a, StoreState>, bool)> {
        let phase = self.phase();
        let async_service = state.awaited_service(phase);
        if !mode.is_implicit {
            // Creating an error may log it, which runs the user's subscriber. So the store is unlocked first.
            if phase.is_cancelled() {
                drop(state);
                return Err(errors::cancelled());
            }
            if let Some(service) = async_service.filter(|_| !mode.can_await) {
                drop(state);
                return Err(errors::needs_close_async(service));
            }
        }
        Ok((state, mode.can_await && async_service.is_some()))
    }

    /// Tries the fast way to close an open scope, and returns whether the scope was closed.
    ///
    /// The fast way applies only if there are no dispose hooks, no nested scopes and no waiting callers. Otherwise
    /// nothing changes, and the caller must use the full closing procedure.
    #[inline]
    pub fn close_if_simple(&self, has_nested_scopes: impl FnOnce() -> bool) -> bool {
        let mut state = self.lock();
        // Waiters, groups of hooks and saved failures are all kept in `rare`.
        let is_simple = self.is_open()
            && state.close_lock_holder.is_none()
            && state.disposals.is_empty()
            && state.rare.is_none()
            && !has_nested_scopes();
        if !is_simple {
            return false;
        }
        if state.slots.is_empty() {
            self.set_phase(&mut state, Phase::Closed);
        } else {
            // Dropping the instances runs user code. Taking the close lock makes a closing container wait for that.
            state.close_lock_holder = Some(CloseLockHolder { suspends: false, disposing: None });
            self.drop_instances(state);
        }
        true
    }

    /// Marks a scope that has no dispose hooks as closed, and drops its instances. The caller must already have claimed
    /// the exclusive right to close the scope, by setting `state.close_lock_holder`.
    fn drop_instances(&self, state: Guard<'_, StoreState>) {
        let mut close_lock = CloseLock::new(self, CloseMode::BLOCKING);
        close_lock.is_held = true;
        // With the frame, a destructor that closes this scope or its container does not wait for itself.
        let _frame = stack::push_if_room(self.close_frame());
        close_lock.finish(state);
        close_lock.resume_panic();
    }

    /// Drops the dispose hook that a cancelled `close_async` call has left unfinished, and logs a warning.
    /// The remaining hooks will get `Outcome::Failed`, because the dropped hook may not have done its job.
    #[cold]
    pub fn abandon_hook(&self) {
        let mut state = self.lock();
        // If another close has taken over, that close will finish the hook.
        let has_other_closer = state.close_lock_holder.is_some()
            || !matches!(state.background_closer, BackgroundCloser::Nobody);
        let is_unfinished = |hook: &Disposal| hook.has_begun() && !hook.kind.follows_success;
        if has_other_closer || !state.disposals.last().is_some_and(is_unfinished) {
            return;
        }
        state.first_failure.get_or_insert(Outcome::Failed);
        let abandoned = state.disposals.pop();
        // Logging, and dropping the hook's future, both run user code.
        drop(state);
        if let Some(hook) = abandoned {
            warn_of_unfinished(&hook);
        }
    }
}

/// Logs a warning that a dispose hook was cancelled halfway, or that an async hook was skipped.
#[cold]
fn warn_of_unfinished(disposal: &Disposal) {
    let service = errors::label(disposal.service);
    // While a thread is exiting, a tracing subscriber may panic because its thread-local buffer is gone.
    catch_panic(|| {
        if disposal.has_begun() {
            tracing::warn!(%service, "a dispose hook was cancelled, and will not run again; its outcome is unknown");
        } else {
            tracing::warn!(%service, "an async dispose hook was skipped; call close_async() before dropping its owner");
        }
    });
}

impl<'a> CloseLock<'a> {
    /// Creates a guard for closing `store`. The guard does not have the exclusive right to close the store until
    /// [`try_take`](Self::try_take) acquires that right.
    #[inline]
    pub fn new(store: &'a Store, mode: CloseMode) -> Self {
        Self {
            store,
            mode,
            is_held: false,
            current: None,
            failures: Vec::new(),
            is_too_late: false,
            panic: None,
        }
    }

    /// Tries to take the exclusive right to close the container or scope, without waiting. The returned `Acquisition`
    /// tells the caller what to do next.
    ///
    /// This function can fail only if the user asked for the close, as with `close` or `close_async`. It fails if the
    /// scope was cancelled, so that the user does not believe that the scope's work succeeded. It also fails if the
    /// close is blocking and a dispose hook is async.
    pub fn try_take(&mut self, hooks: &dyn DisposeHooks) -> Result<Acquisition> {
        let store = self.store;
        let mut state = store.lock();
        let phase = store.phase();
        // An explicit close of a cancelled scope must fail, even if the rollback is running or has finished, so that
        // the caller does not believe that the work was committed. `acquire` returns that error.
        let must_report_cancellation = phase.is_cancelled() && !self.mode.is_implicit;
        if !must_report_cancellation {
            if phase.is_over() {
                return Ok(Acquisition::NothingLeft);
            }
            if let Some(CloseLockHolder { suspends, .. }) = state.close_lock_holder {
                // The watch is created under the store's lock, so it cannot miss the release of the close lock.
                return Ok(Acquisition::Busy(state.watch(STATUS, store.close_frame(), suspends)));
            }
        }
        let state = self.acquire(state)?;
        if hooks.may_have_descendants() {
            return Ok(Acquisition::Taken);
        }
        // There is nothing to wait for, so begin the hooks without unlocking and locking the store again.
        self.select_first_hook(state, hooks);
        Ok(Acquisition::HooksBegun)
    }

    /// Gives `self` the exclusive right to close the container or scope, and hands back `state` still locked. The
    /// caller must have checked that no other close has that right.
    ///
    /// Returns an error if the close may not go ahead. For example, the user's `close` call must fail on a cancelled
    /// scope, because `Ok` would suggest that the scope's work had succeeded.
    #[inline]
    fn acquire(&mut self, state: Guard<'a, StoreState>) -> Result<Guard<'a, StoreState>> {
        let (mut state, suspends) = self.store.check_close_allowed(state, self.mode)?;
        state.close_lock_holder = Some(CloseLockHolder { suspends, disposing: None });
        self.is_held = true;
        Ok(state)
    }

    pub fn mode(&self) -> CloseMode {
        self.mode
    }

    /// Records that this close is about to await, and wakes any threads that are blocked waiting for this close.
    ///
    /// Blocking on an async close can deadlock, because the executor may need the blocked thread to poll that close.
    /// The woken threads see the record and stop waiting.
    pub fn mark_suspending(&self) {
        let mut state = self.store.lock();
        state.close_lock_holder.as_mut().expect("this close has the lock").suspends = true;
        unlock_and_wake(state, STATUS);
    }

    /// Stops the container or scope from building new instances, in preparation for closing it. Returns `true` if it
    /// was open before this call.
    ///
    /// Returns an error, and changes nothing, if the close is refused. For example, a blocking close is refused if it
    /// would have to run an async dispose hook.
    pub fn freeze(&self) -> Result<bool> {
        // While the close waited, the scope may have been cancelled, or may have built a service with an async hook.
        drop(self.store.check_close_allowed(self.store.lock(), self.mode)?);
        Ok(self.store.freeze())
    }

    /// Undoes `freeze`, so that the container or scope can build instances again. A close calls this function if it has
    /// to give up before running any hook. A scope that has been cancelled in the meantime stays cancelled.
    pub fn unfreeze(&self) {
        let mut state = self.store.lock();
        if self.store.phase() == Phase::Frozen {
            self.store.set_phase(&mut state, Phase::Open);
        }
    }

    /// Prepares the dispose hooks, so that [`poll_hooks`](Self::poll_hooks) can run them. Sorts the hooks, and decides
    /// whether they should commit or roll back.
    ///
    /// Returns an error if the close is refused, for example because the user is closing a cancelled scope. Once this
    /// function has succeeded, the close can no longer be refused.
    pub fn begin_hooks(&mut self, hooks: &dyn DisposeHooks) -> Result<()> {
        // This guard has the close lock already. Acquiring it again repeats the checks, in the same critical section
        // that begins the hooks, so that no cancellation can come between the two.
        let state = self.acquire(self.store.lock())?;
        self.select_first_hook(state, hooks);
        Ok(())
    }

    /// Prepares the dispose hooks to run, and moves the first of them into `self.current`.
    ///
    /// The preparation sorts the hooks, and decides whether they commit or roll back. If an earlier close was
    /// interrupted, this close keeps those decisions and continues with the remaining hooks.
    fn select_first_hook(&mut self, mut state: Guard<'_, StoreState>, hooks: &dyn DisposeHooks) {
        let mut waiters = None;
        if let Some(rare) = &mut state.rare {
            // Take over the failures that an earlier close or an exiting thread has left for this close to report.
            self.failures.append(&mut rare.failures);
            self.is_too_late |= std::mem::take(&mut rare.is_too_late);
            // A caller that is waiting for a slot has to find out that the slot will never be filled.
            waiters = state.take_all_waiters();
            state.ungroup();
        }
        if !self.store.phase().is_running_hooks() {
            self.decide_outcome_and_order(&mut state, hooks);
        }
        self.select_next_hook(state);
        // Dropping the waiters wakes them, which must happen after the store has been unlocked.
        drop(waiters);
    }

    /// Decides whether the dispose hooks commit or roll back, and sorts the hooks. The list is sorted in reverse order
    /// of execution, because the close pops each hook from the end.
    #[inline]
    fn decide_outcome_and_order(&mut self, state: &mut StoreState, hooks: &dyn DisposeHooks) {
        // From this phase on the scope cannot be cancelled, so a commit is never half rolled back.
        let is_cancelled = self.store.phase().is_cancelled();
        let phase = if is_cancelled { Phase::RollingBack } else { Phase::Disposing };
        self.store.set_phase(state, phase);
        // A destructor that calls `close` while its thread unwinds must not commit the work that panicked.
        if self.store.outcome_of_drop() == Outcome::Panicked {
            state.first_failure.get_or_insert(Outcome::Panicked);
        }
        // A closing container freezes itself, and then takes this store's lock to see whether the scope is closing.
        // So either this check sees the frozen container, or the container sees this commit and waits for it.
        if state.first_failure.is_none() && !state.disposals.is_empty() && !hooks.may_commit() {
            state.first_failure = Some(Outcome::Failed);
            self.is_too_late = true;
        }
        if state.disposals.len() > 1 {
            self.store.sort_disposals(hooks, &mut state.disposals, &mut state.slots);
            // Move the `after_success` hooks to the front of the list, so that they run after all the dispose hooks.
            if state.disposals.iter().any(|hook| hook.kind.follows_success) {
                sort_by_number(&mut state.disposals, |hook| u64::from(!hook.kind.follows_success));
            }
        }
    }

    /// Moves the next pending hook into `self.current`, ready to run. If no hook is left, marks the container or scope
    /// as closed. Releases the `state` guard in both cases.
    fn select_next_hook(&mut self, mut state: Guard<'_, StoreState>) {
        let store = self.store;
        let Some(disposal) = state.disposals.pop() else { return self.finish(state) };
        let holder = state.close_lock_holder.as_mut().expect("this close has the lock");
        holder.disposing = Some(disposal.service);
        if !disposal.kind.follows_success {
            // From now on, hooks can no longer resolve this service.
            state.disposed.push(disposal.service);
        } else if state.first_failure.is_none() {
            store.set_phase(&mut state, Phase::AfterSuccess);
        }
        // Once the dispose hooks have committed, a later failure must not cancel the remaining `after_success` hooks.
        let outcome = match state.first_failure {
            Some(failure) if store.phase() != Phase::AfterSuccess => failure,
            _ => Outcome::Success,
        };
        self.current = Some((disposal, outcome));
    }

    /// Marks the container or scope as closed, once its last hook has run. A scope also drops its instances now,
    /// whereas a container keeps its singletons until the container is dropped.
    fn finish(&mut self, mut state: Guard<'_, StoreState>) {
        let is_cancelled = self.store.phase().is_cancelled();
        let phase = if is_cancelled { Phase::RolledBack } else { Phase::Closed };
        self.store.set_phase(&mut state, phase);
        // A container keeps its singletons until the container itself is dropped.
        if self.store.is_container {
            return;
        }
        let mut buffers = state.take_buffers();
        if buffers.slots.is_empty() {
            // No destructor will run, so release the close lock now and save locking the store again.
            self.release(state);
        } else {
            // Destructors must run with the store unlocked. Keep the close lock, so that ancestors wait for them.
            drop(state);
        }
        // If a destructor panics, clear the table again to drop the instances that are left.
        loop {
            let has_panicked = self.defer_panic(|| buffers.slots.clear());
            if !has_panicked {
                break;
            }
        }
        buffers.recycle();
    }

    /// Gives up the exclusive right to close the container or scope, and wakes the callers that are waiting for this
    /// close. If a hook is still in progress, saves that hook so that the next close continues it.
    #[inline]
    fn release(&mut self, mut state: Guard<'_, StoreState>) {
        if let Some((in_progress, _)) = self.current.take() {
            state.disposals.push(in_progress);
            self.save_failures(&mut state);
        }
        state.close_lock_holder = None;
        self.is_held = false;
        unlock_and_wake(state, STATUS);
    }

    /// Saves the errors of a close that was interrupted halfway. A later close will run the remaining dispose hooks,
    /// and will report the saved errors.
    #[cold]
    fn save_failures(&mut self, state: &mut StoreState) {
        if !self.failures.is_empty() || self.is_too_late {
            state.rare().failures.append(&mut self.failures);
            state.rare().is_too_late = self.is_too_late;
        }
    }

    /// Runs `work`, and returns whether `work` panicked. The first such panic is kept, to be resumed after the close.
    #[inline]
    fn defer_panic(&mut self, work: impl FnOnce()) -> bool {
        let Err(panic) = catch_unwind(AssertUnwindSafe(work)) else { return false };
        self.panic.get_or_insert(panic);
        true
    }

    /// Runs the dispose hooks of the container or scope one at a time, followed by its `after_success` hooks, and then
    /// returns the result of the close. If a dispose hook fails, the remaining dispose hooks still run, but the
    /// `after_success` hooks are skipped.
    ///
    /// The hooks must already have been put in order. Call this function only after `begin_hooks` has succeeded, or
    /// after `try_take` has returned `HooksBegun`.
    pub fn poll_hooks(
        &mut self,
        hooks: &dyn DisposeHooks,
        cx: &mut Context<'_>,
    ) -> Poll<Result<()>> {
        while let Some((disposal, outcome)) = &mut self.current {
            let HookKind { is_async, follows_success } = disposal.kind;
            if follows_success && !outcome.is_success() {
                // An `after_success` hook is skipped after a failure. It is not filtered out under the store's lock,
                // because dropping the hook may drop its instance.
            } else if is_async && !self.mode.can_await {
                // Only an implicit close gets here. An explicit blocking close would have been refused.
                warn_of_unfinished(disposal);
            } else if let Err(failure) = ready!(disposal.poll(hooks, *outcome, cx)) {
                // A failed dispose hook makes the remaining hooks roll back. A failed `after_success` hook is only
                // logged, because the work has been committed.
                if !follows_success {
                    self.store.mark(Outcome::Failed);
                    self.failures.push(failure);
                }
            }
            // The finished hook may own the last reference to its instance, whose destructor may panic.
            let finished = self.current.take();
            self.defer_panic(|| drop(finished));
            self.select_next_hook(self.store.lock());
        }
        let has_succeeded = self.failures.is_empty() && !self.is_too_late && self.panic.is_none();
        Poll::Ready(if has_succeeded { Ok(()) } else { self.report_failures() })
    }

    /// Resumes the panic that was caught from an instance's destructor during the close, if there was such a panic. The
    /// panic is discarded if the thread is already unwinding.
    #[inline]
    fn resume_panic(&mut self) {
        let Some(panic) = self.panic.take() else { return };
        if !std::thread::panicking() {
            resume_unwind(panic);
        }
    }

    /// Returns the final result of a close in which something went wrong. The result is an error if a dispose hook
    /// failed, or if the scope was forced to roll back.
    ///
    /// If an instance's destructor panicked during the close, this function resumes that panic instead of returning.
    #[cold]
    fn report_failures(&mut self) -> Result<()> {
        self.resume_panic();
        let failures = std::mem::take(&mut self.failures);
        if self.is_too_late {
            Err(errors::too_late(failures))
        } else {
            errors::hooks_failed(failures)
        }
    }
}

impl Drop for CloseLock<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.is_held {
            self.release(self.store.lock());
        }
    }
}
