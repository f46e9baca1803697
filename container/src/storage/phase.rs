//! The phases that a container or scope goes through as it closes.
//!
//! A container or scope starts `Open`. A close first makes it `Frozen`, which means that it builds
//! no new instances. The close then runs the dispose hooks and any `after_success` hooks, and ends
//! in `Closed`. A scope whose work is interrupted becomes `Cancelled` instead, and its dispose
//! hooks roll the work back.
//!
//! ```text
//! Open ◄─► Frozen ──► Disposing ──► AfterSuccess ──► Closed
//!   │        │
//!   └────────┴──► Cancelled ──► RollingBack ──► RolledBack
//! ```

// A normal close follows the upper row of the diagram, and may skip phases. If the close has to give
// up before it runs any hook, it goes back from `Frozen` to `Open`.
//
// Most changes of phase are made by the caller that has the `CloseLock`, which is the exclusive right
// to close the owner (the container or scope). The following changes need no close lock:
//
// - A unit of work (a scope that a shutdown waits for) is cancelled when its future is dropped, or
//   when the grace period of a shutdown ends.
// - A shutdown that runs out of time freezes its container.
// - A thread that exits freezes its per-thread store.
// - A scope with no instances and no hooks goes directly from `Open` to `Closed`.
//
// Invariants:
//
// 1. The phase changes only under the store's lock, and only along the arrows of the diagram.
// 2. At most one caller has the close lock. Only that caller runs hooks, or moves the phase past
//    `Frozen` or `Cancelled`. A scope with no instances and no hooks is exempt from this rule.
// 3. Cache entries are created and filled, and hooks are added, only while the phase is `Open`.
// 4. Only an implicit close, begun by a drop or in the background, runs the hooks of a cancelled
//    owner (see `CloseMode::is_implicit`). Those hooks never receive `Success`.
// 5. In `Closed` and `RolledBack`, no hook is pending.
// 6. A caller that waits for the owner is woken by every change that could end its wait or change
//    what it must do. Those changes are: the close lock is released, the close begins to await, the
//    owner is cancelled, or another thread or job takes over its background close.

use std::sync::atomic::Ordering;

use super::locked_state::{STATUS, unlock_and_wake};
use super::{Store, StoreState, Watch};
use crate::background::Job;
use crate::error::Result;
use crate::lifetime::Outcome;
use crate::stack::{ServiceId, errors};
use crate::sync::Guard;

/// How far a container or scope has progressed from open to closed.
///
/// The order of the variants matters: phases are compared with `<`, and stored as numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub(crate) enum Phase {
    /// The container or scope accepts resolves, and can build new instances.
    Open,
    /// The container or scope refuses to build new instances, but has run no dispose hook yet. A
    /// close stays in this phase while it waits for nested scopes and child containers to finish
    /// their own closes.
    Frozen,
    /// The container or scope is running its dispose hooks.
    // The order of the hooks, and the outcome that the first hook receives, were decided on
    // entering this phase.
    Disposing,
    /// All the dispose hooks have succeeded, and the `after_success` hooks are running.
    AfterSuccess,
    /// The container or scope was closed without being cancelled, and all its hooks have run.
    Closed,
    /// The scope's work was interrupted, and its dispose hooks have not begun.
    Cancelled,
    /// The dispose hooks of a cancelled scope are running.
    RollingBack,
    /// The scope was cancelled, and all its dispose hooks have run.
    RolledBack,
}

impl Phase {
    /// Returns whether the scope was cancelled, whether or not its dispose hooks have run since.
    #[inline]
    pub fn is_cancelled(self) -> bool {
        self >= Self::Cancelled
    }

    /// Returns whether the phase is final, which means that all the dispose hooks have run.
    #[inline]
    pub fn is_over(self) -> bool {
        matches!(self, Self::Closed | Self::RolledBack)
    }

    /// Returns whether a close has begun to run the hooks, and has not yet run them all.
    pub fn is_running_hooks(self) -> bool {
        matches!(self, Self::Disposing | Self::AfterSuccess | Self::RollingBack)
    }

    /// Returns whether a change from this phase to `next` is legal.
    fn may_become(self, next: Self) -> bool {
        // The only step backwards is made by a close that was refused.
        if self == Self::Frozen && next == Self::Open {
            return true;
        }
        // Cancelling is possible only before the hooks begin, and cannot be undone.
        if self.is_cancelled() != next.is_cancelled() {
            return self <= Self::Frozen && next == Self::Cancelled;
        }
        self <= next
    }
}

/// Says which thread or job is closing a scope in the background. A scope is closed in the
/// background when no caller will await its close, for example because the future that used the
/// scope was dropped.
#[derive(Clone, Default)]
pub(crate) enum BackgroundCloser {
    /// The scope is not being closed in the background.
    #[default]
    Nobody,
    /// A thread is responsible for closing the scope. The thread either runs the sync dispose hooks
    /// itself, or is about to start a background job that takes over the close.
    Thread,
    /// A background job is closing the scope.
    Job(Job),
}

/// Records why a scope was opened, and by whom. A shutdown uses this record to decide which
/// background tasks must keep running until the scope has closed.
#[derive(Clone, Copy)]
pub(crate) struct Purpose {
    /// Identifies the service that the scope was opened to resolve, such as the `T` of a
    /// `ScopeFactory<T>`. A shutdown uses that service's dependencies to tell which background
    /// tasks the scope needs. `None` if the scope was not opened for one particular service.
    // A binding is one of the types that a registration provides.
    pub binding_id: Option<usize>,
    /// The service that opened the scope, if known. A shutdown normally waits for a scope to close
    /// before stopping the background tasks that the scope needs. But a task of this service might
    /// keep the scope open until told to stop, so that wait could last forever. This service's
    /// tasks are therefore stopped without waiting for the scope.
    // The service may have opened the scope directly, or from one of its background tasks.
    pub opener: Option<ServiceId>,
}

/// A snapshot of how far a container or scope has got in closing. The snapshot may be out of date as
/// soon as it is returned.
pub(crate) struct Status {
    pub phase: Phase,
    /// Whether a close is in progress, which means that some caller has taken the exclusive right
    /// to close the container or scope.
    pub is_close_locked: bool,
    pub background_closer: BackgroundCloser,
    /// `Some` if the scope counts as a "unit of work", meaning that a shutdown waits for the scope
    /// to close. The value records why the scope was opened.
    pub unit: Option<Purpose>,
}

impl Status {
    /// Returns whether the close has completely finished: the hooks have run, and a scope's
    /// instances have been released.
    pub fn has_ended(&self) -> bool {
        self.phase.is_over() && !self.is_close_locked
    }

    /// Returns whether the container or scope has stopped building instances and can never reopen.
    ///
    /// An attempt to close may give up before running any dispose hook, for example if a sync call
    /// finds an async hook. The container or scope then reopens, since nothing was disposed. To be
    /// safe, the result is `false` while an attempt is in progress, until all the hooks have run.
    pub fn is_closed_for_good(&self) -> bool {
        self.phase.is_over() || (self.phase != Phase::Open && !self.is_close_locked)
    }

    /// Returns whether the scope is being closed in the background, meaning that no caller awaits
    /// the result. This happens, for example, after the future that was using the scope is dropped.
    pub fn is_detached(&self) -> bool {
        !matches!(self.background_closer, BackgroundCloser::Nobody)
    }

    /// Returns whether the scope was cancelled and nobody is closing it. The caller must then start
    /// a close, if the scope still has dispose hooks to run.
    pub fn needs_closer(&self) -> bool {
        self.phase.is_cancelled() && !self.is_close_locked && !self.is_detached()
    }

    /// Returns whether the container or scope was cancelled or is being closed, and its close has
    /// not finished yet.
    pub fn is_closing(&self) -> bool {
        !self.has_ended()
            && (self.is_close_locked || self.is_detached() || self.phase.is_cancelled())
    }
}

impl Store {
    /// Returns the store's current phase, without taking the store's lock.
    #[inline]
    pub fn phase(&self) -> Phase {
        match self.phase.load(Ordering::Acquire) {
            0 => Phase::Open,
            1 => Phase::Frozen,
            2 => Phase::Disposing,
            3 => Phase::AfterSuccess,
            4 => Phase::Closed,
            5 => Phase::Cancelled,
            6 => Phase::RollingBack,
            _ => Phase::RolledBack,
        }
    }

    /// Returns whether the store still accepts new instances, without taking the store's lock.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.phase.load(Ordering::Acquire) == Phase::Open as u8
    }

    /// Changes the store's phase to `next`, without waking any waiter. The `state` parameter proves
    /// that the caller holds the store's lock.
    #[inline]
    pub fn set_phase(&self, state: &mut StoreState, next: Phase) {
        // The invariants are listed at the top of this file.
        debug_assert!(self.phase().may_become(next), "invariant 1: {:?} to {next:?}", self.phase());
        debug_assert!(
            state.close_lock_holder.is_some()
                || matches!(next, Phase::Frozen | Phase::Cancelled)
                || (self.is_open() && next == Phase::Closed && state.slots.is_empty()),
            "invariant 2"
        );
        debug_assert!(!next.is_cancelled() || state.first_failure.is_some(), "invariant 4");
        debug_assert!(!next.is_over() || state.all_disposals().next().is_none(), "invariant 5");
        self.phase.store(next as u8, Ordering::Release);
    }

    /// Returns a snapshot of the store's phase and of who is closing the store.
    pub fn status(&self) -> Status {
        self.status_of(&self.state.lock())
    }

    fn status_of(&self, state: &StoreState) -> Status {
        Status {
            phase: self.phase(),
            is_close_locked: state.close_lock_holder.is_some(),
            background_closer: state.background_closer.clone(),
            unit: state.unit,
        }
    }

    /// Prepares to wait until the container or scope has got far enough in closing, as judged by
    /// the predicate `is_reached`. Returns `None` if the current status already satisfies the
    /// predicate. Otherwise returns `Some` with that status and a [`Watch`], which the caller can
    /// block on or await until the status changes.
    pub fn watch_status(
        &self,
        is_reached: impl FnOnce(&Status) -> bool,
    ) -> Option<(Status, Watch)> {
        // The status is checked and the watch is created under one lock. A change between those two
        // steps would otherwise be missed, and the caller would wait forever.
        let mut state = self.state.lock();
        let status = self.status_of(&state);
        if is_reached(&status) {
            return None;
        }
        // Find out whether the next change depends on a future, on which no thread may block.
        let suspends = match &state.close_lock_holder {
            Some(holder) => holder.suspends,
            None => match state.background_closer {
                BackgroundCloser::Job(_) => true,
                BackgroundCloser::Thread => false,
                // A cancelled scope that nobody is closing waits for its future to be dropped.
                BackgroundCloser::Nobody => status.phase.is_cancelled(),
            },
        };
        let watch = state.watch(STATUS, self.close_frame(), suspends);
        Some((status, watch))
    }

    /// Marks the scope as a "unit of work", so that a shutdown will wait for the scope to close.
    /// Returns `Ok(true)` if this call marked the scope, and `Ok(false)` if the scope was already
    /// marked.
    ///
    /// Before marking the scope, this method calls `admit` to ask whether new work is still
    /// accepted. Returns a `Closed` error if `admit` returns `false`, or if the scope is not open.
    #[inline]
    pub fn begin_unit(&self, purpose: Purpose, admit: impl FnOnce() -> bool) -> Result<bool> {
        // `admit` runs under the lock. A shutdown stops admitting units, and then reads each scope's
        // status under this same lock. So either the shutdown finds this unit, or `admit` refuses it.
        let mut state = self.state.lock();
        let phase = self.phase();
        let is_new = state.unit.is_none();
        if phase != Phase::Open || (is_new && !admit()) {
            // Creating an error logs it, which runs the user's subscriber, so unlock first.
            drop(state);
            return Err(if phase.is_cancelled() { errors::cancelled() } else { errors::closed() });
        }
        state.unit.get_or_insert(purpose);
        Ok(is_new)
    }

    /// Makes an open store refuse new instances, without running any hook. Returns whether the store
    /// was open.
    pub fn freeze(&self) -> bool {
        let state = self.state.lock();
        if !self.is_open() {
            return false;
        }
        self.set_phase_and_wake_all(state, Phase::Frozen);
        true
    }

    /// Cancels the scope, and returns whether this call cancelled it. The scope's dispose hooks
    /// will receive `outcome`, unless an earlier failure was recorded.
    ///
    /// Does nothing if the scope is already cancelled, or if its dispose hooks have begun to run.
    pub fn cancel(&self, outcome: Outcome) -> bool {
        let mut state = self.state.lock();
        // Once the hooks have begun, some of them may have committed. Cancelling the others would
        // leave the work half committed and half rolled back.
        if self.phase() > Phase::Frozen {
            return false;
        }
        state.first_failure.get_or_insert(outcome);
        self.set_phase_and_wake_all(state, Phase::Cancelled);
        true
    }

    /// Changes the store's phase, releases the store's lock, and wakes every waiting caller.
    fn set_phase_and_wake_all(&self, mut state: Guard<'_, StoreState>, next: Phase) {
        self.set_phase(&mut state, next);
        // The callers that wait for a slot are woken too. The slot can no longer be filled, so they
        // must return `Closed` rather than wait for its constructor.
        let waiters = state.take_all_waiters();
        // Dropping `waiters` calls their wakers, which must not run under the lock.
        drop(state);
        drop(waiters);
    }

    /// Claims the duty of closing a scope that no caller is waiting to close, for example because
    /// the future that used it was dropped. Returns `true` on success, and the calling thread must
    /// then either close the scope itself or spawn a task to do so. Returns `false` if the duty is
    /// already claimed, or if all the scope's dispose hooks have run.
    pub fn begin_background_close(&self) -> bool {
        // Checking and setting under one lock means that only one of several racing callers succeeds.
        let mut state = self.state.lock();
        let has_closer = !matches!(state.background_closer, BackgroundCloser::Nobody);
        if has_closer || self.phase().is_over() {
            return false;
        }
        debug_assert!(self.phase() > Phase::Frozen, "a scope is cancelled before it is detached");
        state.background_closer = BackgroundCloser::Thread;
        // A waiter may be about to start the rollback itself. It must see that there is now a closer.
        unlock_and_wake(state, STATUS);
        true
    }

    /// Updates the record of which thread or task is closing this scope in the background, with no
    /// caller awaiting the result. For example, a thread that began the closing passes the task
    /// that it has spawned to finish it. Does nothing if the record says that nobody is closing the
    /// scope, because the closing has then already ended.
    pub fn replace_background_closer(&self, next: BackgroundCloser) {
        let mut state = self.state.lock();
        // A job can finish on another thread before the thread that spawned it records it here.
        // Recording the job then would leave the scope with a closer that no longer exists.
        if matches!(state.background_closer, BackgroundCloser::Nobody) {
            return;
        }
        let previous = std::mem::replace(&mut state.background_closer, next);
        // A thread that is blocked on the scope must stop blocking if the closer is now a job, and
        // an async waiter may have to help by polling that job.
        unlock_and_wake(state, STATUS);
        // This may be the last reference to a job, so it is dropped outside the lock.
        drop(previous);
    }
}
