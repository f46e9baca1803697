//! Registers a scope as a **unit of work**, so that the shutdown of `Container::run` waits for that scope to close.
//!
//! A shutdown may begin while another thread is registering a scope. Both sides follow a fixed order, so that the
//! shutdown cannot miss the scope:
//!
//! - The shutdown first sets flags on the container ([`Admission`]) to announce that it has begun. Then it locks and
//!   inspects each scope.
//! - The other thread first locks its scope. Then it reads those flags.
//!
//! So either the shutdown finds the registered scope, or the other thread sees that the shutdown has begun.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::thread_context;
use crate::error::Result;
use crate::stack::{self, errors};
use crate::storage::Purpose;
use crate::sync::AtomicBool;

/// The flags that a container's shutdown sets in order to track or refuse new work, such as a call of `Scope::run`. The
/// flags also apply to the container's child containers.
#[derive(Default)]
pub(crate) struct Admission {
    /// Whether a shutdown is counting the scopes that it must wait for. While this flag is set, a scope that begins
    /// work, as in `Scope::run`, notifies the shutdown.
    is_counting: AtomicBool,
    /// Whether a shutdown has stopped accepting new work, such as new calls of `Scope::run`.
    ///
    /// A new scope is still accepted if a dispose hook opens it, or if it is nested in a scope that the shutdown is
    /// waiting for. Refusing the new scope could keep that hook or that outer scope from completing its work.
    is_sealed: AtomicBool,
}

impl Admission {
    /// Returns whether a shutdown is counting the scopes that it must wait for. If so, a scope that begins work, as in
    /// `Scope::run`, must notify the shutdown.
    #[inline]
    pub fn is_counting(&self) -> bool {
        self.is_counting.load(Ordering::Acquire)
    }

    pub fn set_counting(&self, is_counting: bool) {
        self.is_counting.store(is_counting, Ordering::Release);
    }

    /// Returns whether the container is sealed, which means that its shutdown refuses new work such as a call of
    /// `Scope::run`.
    #[inline]
    pub fn is_sealed(&self) -> bool {
        self.is_sealed.load(Ordering::Acquire)
    }

    pub fn set_sealed(&self, is_sealed: bool) {
        self.is_sealed.store(is_sealed, Ordering::Release);
    }
}

impl ScopeState {
    /// Accepts this scope as work in progress, so that a shutdown waits until the scope has closed. A second call for
    /// the same scope is allowed.
    ///
    /// `binding_id` identifies the service that the work will resolve, if that is known. The shutdown uses the id to
    /// find the background tasks that the work depends on.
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

    /// Returns whether work that is already running may need this new scope in order to finish. If so, a shutdown
    /// accepts the scope even though it refuses other new work.
    ///
    /// The result is `true` if a dispose hook is opening the scope, or if the shutdown is still waiting for an
    /// enclosing scope.
    #[cold]
    fn is_needed_by_other_work(&self) -> bool {
        if stack::is_in_hook() {
            return true;
        }
        // The caller holds this scope's lock. Taking the enclosing scopes' locks one at a time obeys the lock order.
        let mut enclosing = self.lineage().skip(1).map(|scope| scope.store.status());
        enclosing.any(|status| status.unit.is_some() && !status.has_ended())
    }

    /// Notifies each shutdown in progress that it must also wait for this scope. The shutdown may be that of the
    /// scope's own container, or of an ancestor of that container.
    #[cold]
    fn announce_unit(self: &Arc<Self>) {
        let counting = self.root().lineage().filter(|root| root.admission.is_counting());
        for observer in counting.filter_map(|root| root.run_observer()) {
            observer.unit_accepted(self);
        }
    }
}
