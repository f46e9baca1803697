//! Accepts a scope as a unit of work, which is a scope that a shutdown waits for.
//!
//! A shutdown must not miss a unit that another thread is opening. The shutdown changes its container's
//! [`Admission`] before it searches the scopes, and the search locks each scope's store. A new unit reads the
//! `Admission` only once it has taken that same lock. So either the search finds the unit, or the unit sees the change.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::thread_context;
use crate::error::Result;
use crate::stack::{self, errors};
use crate::storage::Purpose;
use crate::sync::AtomicBool;

/// The flags through which a container's shutdown controls new units of work (the scopes that it waits for).
/// The flags apply to the container and to all its child containers.
#[derive(Default)]
pub(crate) struct Admission {
    /// Whether each new unit of work is announced to the shutdown, so that the shutdown can wait for the unit.
    is_counting: AtomicBool,
    /// Whether new units of work are refused. A unit that a dispose hook or an unfinished unit opens is still accepted.
    is_sealed: AtomicBool,
}

impl Admission {
    /// Returns whether the container's shutdown wants to be told of each new unit of work.
    #[inline]
    pub fn is_counting(&self) -> bool {
        self.is_counting.load(Ordering::Acquire)
    }

    pub fn set_counting(&self, is_counting: bool) {
        self.is_counting.store(is_counting, Ordering::Release);
    }

    /// Returns whether the container's shutdown has stopped accepting new units of work.
    #[inline]
    pub fn is_sealed(&self) -> bool {
        self.is_sealed.load(Ordering::Acquire)
    }

    pub fn set_sealed(&self, is_sealed: bool) {
        self.is_sealed.store(is_sealed, Ordering::Release);
    }
}

impl ScopeState {
    /// Makes this scope a unit of work, so that a shutdown waits until the scope has closed. A scope may be accepted
    /// more than once. `binding_id` identifies the service that the work will resolve, if that service is known.
    ///
    /// Returns `Closed` if the scope is not open, an enclosing scope was cancelled, or a shutdown refuses new work.
    #[inline]
    pub fn accept(self: &Arc<Self>, binding_id: Option<usize>) -> Result<()> {
        let opener = thread_context::current_task().or(self.opener);
        let purpose = Purpose { binding_id, opener };
        let any_container =
            |flag: fn(&Admission) -> bool| self.root().lineage().any(|root| flag(&root.admission));
        // The closure runs under the store's lock, so a shutdown either finds this unit or has sealed before.
        let is_new = self.store.begin_unit(purpose, || {
            !any_container(Admission::is_sealed) || self.is_needed_by_other_work()
        })?;
        // Cancelling a scope cancels the units that are inside it at that moment. This check comes after
        // `begin_unit`, so that a unit that the cancellation has missed is refused here.
        if self.is_in_cancelled_scope() {
            return Err(errors::cancelled());
        }
        if is_new && any_container(Admission::is_counting) {
            self.announce_unit();
        }
        Ok(())
    }

    /// Returns whether this scope is being opened by a dispose hook, or is nested in an unfinished unit of work.
    /// A shutdown accepts such a scope, because the work that the shutdown is waiting for may need the scope.
    #[cold]
    fn is_needed_by_other_work(&self) -> bool {
        if stack::is_in_hook() {
            return true;
        }
        // The caller holds this scope's lock. Taking the enclosing scopes' locks one at a time obeys the lock order.
        let mut enclosing = self.lineage().skip(1).map(|scope| scope.store.status());
        enclosing.any(|status| status.unit.is_some() && !status.has_ended())
    }

    /// Reports this new unit of work to each shutdown that has asked for that, in the scope's container or an ancestor.
    #[cold]
    fn announce_unit(self: &Arc<Self>) {
        let counting = self.root().lineage().filter(|root| root.admission.is_counting());
        for observer in counting.filter_map(|root| root.run_observer()) {
            observer.unit_accepted(self);
        }
    }
}
