//! Units of work: the scopes that a shutdown waits for, from their acceptance until they have ended.
//!
//! A shutdown changes its container's [`Admission`] before it walks the tree, and a unit reads that
//! under its own lock. So a unit is either found by the walk, or sees the change.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

use crate::engine::lifecycle::runs::Arrival;
use crate::engine::owners::open_ref::OwnerState;
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::thread_context;
use crate::engine::owners::tree::WeakOwner;
use crate::error::Result;
use crate::stack::{self, ServiceId, errors};
use crate::storage::Purpose;
use crate::sync::AtomicBool;

/// What happens to a new unit of work in a container or its children.
#[derive(Default)]
pub(crate) struct Admission {
    /// Whether a new unit of work is [announced](Root::announce) to the shutdown.
    is_counting: AtomicBool,
    /// Whether a new unit of work is refused, unless other work needs it in order to end.
    is_sealed: AtomicBool,
}

impl Admission {
    #[inline]
    pub fn is_counting(&self) -> bool {
        self.is_counting.load(Ordering::Acquire)
    }

    pub fn set_counting(&self, is_counting: bool) {
        self.is_counting.store(is_counting, Ordering::Release);
    }

    #[inline]
    pub fn is_sealed(&self) -> bool {
        self.is_sealed.load(Ordering::Acquire)
    }

    pub fn set_sealed(&self, is_sealed: bool) {
        self.is_sealed.store(is_sealed, Ordering::Release);
    }
}

/// A unit of work that had not ended a moment ago.
#[derive(Clone)]
pub(crate) struct OpenUnit {
    pub scope: WeakOwner,
    pub root: Weak<Root>,
    pub purpose: Purpose,
    /// The service that the unit resolves.
    pub service: Option<ServiceId>,
}

impl ScopeState {
    /// Counts the scope as a unit of work, if it is none yet.
    #[inline]
    pub fn accept(self: &Arc<Self>, binding_id: Option<usize>) -> Result<()> {
        let purpose =
            Purpose { binding_id, opener: thread_context::current_task().or(self.opener) };
        let any_container = |holds: fn(&Admission) -> bool| {
            self.root().lineage().any(|root| holds(&root.admission))
        };
        let is_new = self.store.begin_unit(purpose, || {
            !any_container(Admission::is_sealed) || self.is_needed_by_other_work()
        })?;
        if self.is_in_cancelled_scope() {
            return Err(errors::cancelled());
        }
        if is_new && any_container(Admission::is_counting) {
            self.unit().inspect(|unit| self.root().announce(&Arrival::Unit(unit.clone())));
        }
        Ok(())
    }

    /// Runs under this scope's lock, and takes the locks of the scopes around it one at a time.
    #[cold]
    fn is_needed_by_other_work(&self) -> bool {
        let mut around = self.lineage().skip(1).map(|scope| scope.store.status());
        stack::is_in_hook() || around.any(|status| status.unit.is_some() && !status.has_ended())
    }

    /// Describes the scope, if it is a unit of work that has not ended.
    #[cold]
    pub fn unit(self: &Arc<Self>) -> Option<OpenUnit> {
        let status = self.store.status();
        let purpose = status.unit.filter(|_| !status.has_ended())?;
        let root = Arc::downgrade(self.root());
        Some(OpenUnit { scope: self.owner().downgrade(), root, purpose, service: self.service() })
    }

    /// The service that the scope was opened for, if that is known.
    pub fn service(&self) -> Option<ServiceId> {
        Some(self.root().plan.provider(self.store.status().unit?.binding_id?).producer.id)
    }
}

impl Root {
    /// The units of work of this container and of its children.
    pub fn open_units(self: &Arc<Self>) -> Vec<OpenUnit> {
        self.owner().descendant_scopes().filter_map(|scope| scope.unit()).collect()
    }
}
