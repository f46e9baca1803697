//! The states of an owner, which is a container or a scope, and who moves it between them.
//!
//! ```text
//! Open ◄─► Frozen ──► Disposing ──► AfterSuccess ──► Closed
//!   │        │
//!   └────────┴──► Cancelled ──► RollingBack ──► RolledBack
//! ```
//!
//! A close may skip a state of the upper row, and opens its owner again if it is refused while `Frozen`.
//! Whoever drops a unit of work cancels it, and so does a
//! shutdown whose grace has ended. A shutdown that runs out of time freezes its container, and a thread
//! that ends freezes its per-thread store. Every other move is made by the holder of the
//! [`CloseLock`](crate::engine::lifecycle::close_lock::CloseLock).
//!
//! # Invariants
//!
//! 1. The phase changes only under the store's lock, and only along the arrows.
//! 2. At most one caller holds the turn. Only that caller runs hooks, or moves the phase past `Frozen`
//!    or `Cancelled`.
//! 3. Slots are claimed and filled, and hooks are added, only while the phase is `Open`.
//! 4. Only an [unattended](crate::engine::lifecycle::close_lock::CloseMode::is_implicit) closer runs the hooks of a cancelled owner, and
//!    they never get `Success`.
//! 5. In `Closed` and `RolledBack` no hook is left.
//! 6. Whoever waits for the owner is woken at each change that could end the wait, or that calls for
//!    help: the turn is given up or begins to suspend, the owner is cancelled, or its keeper changes.

use std::sync::atomic::Ordering;

use super::locked_state::{STATUS, unlock_and_wake};
use super::{Store, StoreState, Watch};
use crate::background::Job;
use crate::error::Result;
use crate::lifetime::Outcome;
use crate::stack::{ServiceId, errors};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u8)]
pub(crate) enum Phase {
    Open,
    /// The owner refuses new instances. Its close waits for what is ending inside it.
    Frozen,
    /// The outcome and the order of the hooks are settled, and the dispose hooks run.
    Disposing,
    /// All the dispose hooks have succeeded, and the `after_success` hooks run.
    AfterSuccess,
    Closed,
    /// The owner's work was cut short, and its hooks have not begun.
    Cancelled,
    RollingBack,
    RolledBack,
}

impl Phase {
    #[inline]
    pub fn is_cancelled(self) -> bool {
        self >= Self::Cancelled
    }

    /// Whether all the hooks have run.
    #[inline]
    pub fn is_over(self) -> bool {
        matches!(self, Self::Closed | Self::RolledBack)
    }

    pub fn is_running_hooks(self) -> bool {
        matches!(self, Self::Disposing | Self::AfterSuccess | Self::RollingBack)
    }

    fn may_become(self, next: Self) -> bool {
        let changes_row = self.is_cancelled() != next.is_cancelled();
        if (self, next) == (Self::Frozen, Self::Open) {
            return true;
        }
        self <= next && (!changes_row || (self <= Self::Frozen && next == Self::Cancelled))
    }
}

/// Who will finish closing a scope that its user has let go of.
#[derive(Clone, Default)]
pub(crate) enum BackgroundCloser {
    #[default]
    Nobody,
    /// The thread that has just handed the scope over. It is running the sync hooks, or making a job.
    Thread,
    Job(Job),
}

/// What a unit of work is for, as far as that is known.
#[derive(Clone, Copy)]
pub(crate) struct Purpose {
    /// The one offer that the unit resolves.
    pub binding_id: Option<usize>,
    /// The service, perhaps with a task, that opened the unit.
    pub opener: Option<ServiceId>,
}

/// The state of an owner as it was a moment ago.
pub(crate) struct Status {
    pub phase: Phase,
    /// Whether somebody holds the turn to close the owner.
    pub is_close_locked: bool,
    pub background_closer: BackgroundCloser,
    /// Present if the owner is a unit of work.
    pub unit: Option<Purpose>,
}

impl Status {
    /// Whether the owner's hooks have run, and its instances have been released.
    pub fn has_ended(&self) -> bool {
        self.phase.is_over() && !self.is_close_locked
    }

    /// Returns whether the owner refuses new instances, and no close in progress could reopen it.
    pub fn is_closed_for_good(&self) -> bool {
        self.phase.is_over() || (self.phase != Phase::Open && !self.is_close_locked)
    }

    pub fn is_detached(&self) -> bool {
        !matches!(self.background_closer, BackgroundCloser::Nobody)
    }

    /// Whether the owner was cancelled, and nobody has taken on its rollback yet.
    pub fn needs_closer(&self) -> bool {
        self.phase.is_cancelled() && !self.is_close_locked && !self.is_detached()
    }

    /// Whether the owner was cancelled or is being closed, and has not ended yet.
    pub fn is_closing(&self) -> bool {
        !self.has_ended()
            && (self.is_close_locked || self.is_detached() || self.phase.is_cancelled())
    }
}

impl Store {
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

    #[inline]
    pub fn is_open(&self) -> bool {
        self.phase.load(Ordering::Acquire) == Phase::Open as u8
    }

    /// Taking the `StoreState` shows that the caller holds the lock.
    #[inline]
    pub fn set_phase(&self, state: &mut StoreState, next: Phase) {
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

    /// The status and the right to wait for it to change, unless `is_reached` holds for it.
    pub fn watch_status(
        &self,
        is_reached: impl FnOnce(&Status) -> bool,
    ) -> Option<(Status, Watch)> {
        let mut state = self.state.lock();
        let status = self.status_of(&state);
        let suspends = match (&state.close_lock_holder, &state.background_closer) {
            (Some(closer), _) => closer.suspends,
            (None, BackgroundCloser::Job(_)) => true,
            (None, BackgroundCloser::Thread) => false,
            // Only a future can leave its cancelled scope waiting.
            (None, BackgroundCloser::Nobody) => status.phase.is_cancelled(),
        };
        (!is_reached(&status)).then(|| (status, state.watch(STATUS, self.close_frame(), suspends)))
    }

    /// Makes the scope a unit of work, if it is none yet and `admit` agrees. Returns whether this call did.
    #[inline]
    pub fn begin_unit(&self, purpose: Purpose, admit: impl FnOnce() -> bool) -> Result<bool> {
        let mut state = self.state.lock();
        let phase = self.phase();
        let is_new = state.unit.is_none();
        if phase != Phase::Open || (is_new && !admit()) {
            drop(state);
            return Err(if phase.is_cancelled() { errors::cancelled() } else { errors::closed() });
        }
        state.unit.get_or_insert(purpose);
        Ok(is_new)
    }

    /// Refuses all further instances, without running any hook. Returns whether it was open.
    pub fn freeze(&self) -> bool {
        self.refuse_more(Phase::Frozen, |_| self.is_open())
    }

    /// Cancels the scope, unless its hooks have begun. So a commit is never half rolled back. Returns whether
    /// this call did.
    pub fn cancel(&self, outcome: Outcome) -> bool {
        self.refuse_more(Phase::Cancelled, |state| {
            let may_cancel = self.phase() <= Phase::Frozen;
            state.first_failure = state.first_failure.or(may_cancel.then_some(outcome));
            may_cancel
        })
    }

    fn refuse_more(&self, next: Phase, prepare: impl FnOnce(&mut StoreState) -> bool) -> bool {
        let mut state = self.state.lock();
        let does_move = prepare(&mut state);
        if does_move {
            self.set_phase(&mut state, next);
            let waiters = state.take_all_waiters();
            drop(state);
            drop(waiters);
        }
        does_move
    }

    /// Makes this thread responsible for closing the scope, unless the scope has a keeper or no hooks left.
    pub fn begin_background_close(&self) -> bool {
        let mut state = self.state.lock();
        let is_free =
            matches!(state.background_closer, BackgroundCloser::Nobody) && !self.phase().is_over();
        if is_free {
            debug_assert!(
                self.phase() > Phase::Frozen,
                "a scope is cancelled before it is handed over"
            );
            state.background_closer = BackgroundCloser::Thread;
            unlock_and_wake(state, STATUS);
        }
        is_free
    }

    /// Passes the responsibility for closing on to `next`, unless the keeper has finished already.
    pub fn replace_background_closer(&self, next: BackgroundCloser) {
        let mut state = self.state.lock();
        if !matches!(state.background_closer, BackgroundCloser::Nobody) {
            let earlier = std::mem::replace(&mut state.background_closer, next);
            unlock_and_wake(state, STATUS);
            drop(earlier);
        }
    }
}
