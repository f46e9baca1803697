//! Building a service that belongs to the container rather than to whoever asked for it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::resolve::{Context, Id, Root};
use crate::storage::{Lifetime, Outcome, PerResolve, Ticket};

/// The long-lived instance on whose behalf something is built. A `Lazy` remembers it.
#[derive(Clone, Copy)]
pub(crate) struct Tenure {
    pub service: Id,
    pub lifetime: Lifetime,
    pub ticket: Ticket,
}

/// One attempt to build a singleton, per-thread or pooled instance, or something that one holds
/// lazily. It is a resolve of its own, against the root, so it captures nothing of the caller's.
/// Unless it is [kept](Self::keep), the disposable transients built for it are disposed again.
pub(crate) struct Holder<'a> {
    root: &'a Arc<Root>,
    pub tenure: Tenure,
    /// Whether this is the instance's own construction, not that of a `Lazy` in it.
    pub is_direct: bool,
    attempt: Ticket,
    has_charges: AtomicBool,
    per_resolve: PerResolve,
}

impl<'a> Holder<'a> {
    pub fn new(root: &'a Arc<Root>, service: Id, lifetime: Lifetime) -> Self {
        let ticket = Ticket::new();
        Self::begin(root, Tenure { service, lifetime, ticket }, ticket)
    }

    pub fn resume(root: &'a Arc<Root>, tenure: Tenure) -> Self {
        Self::begin(root, tenure, Ticket::new())
    }

    fn begin(root: &'a Arc<Root>, tenure: Tenure, attempt: Ticket) -> Self {
        let (has_charges, per_resolve) = Default::default();
        Self {
            root,
            tenure,
            is_direct: attempt == tenure.ticket,
            attempt,
            has_charges,
            per_resolve,
        }
    }

    pub fn context<'b>(&'b self, origin: &'b [Id]) -> Context<'b> {
        Context { holder: Some(self), origin, ..Context::new(self.root, None, &self.per_resolve) }
    }

    /// Notes that the root has, or may later get, hooks on this instance's behalf.
    pub fn charge(&self) -> Ticket {
        self.has_charges.store(true, Ordering::Relaxed);
        self.attempt
    }

    /// Ends a successful attempt. Returns the ticket to retire with the instance, if there is need.
    pub fn keep(mut self) -> Option<Ticket> {
        let has_charges = std::mem::take(self.has_charges.get_mut());
        if has_charges && !self.is_direct {
            self.root.owner.retag(self.attempt, self.tenure.ticket);
        }
        has_charges.then_some(self.tenure.ticket)
    }
}

impl Drop for Holder<'_> {
    fn drop(&mut self) {
        if *self.has_charges.get_mut() {
            self.root.owner.retag(self.attempt, Ticket::OVERDUE);
            self.root.owner.retire(Ticket::OVERDUE, Outcome::Failed);
        }
    }
}
