//! Ending a scope that nobody will await. Its container takes it over, and closes it in the background.
//!
//! A cancelled unit of work and a request whose client left come here as they are. Instances that
//! could not be handed out are put in a scope of their own first.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::future::poll_fn;
use tracing::Instrument;

use super::closing::Holds;
use crate::engine::{Lane, Role, Root, ScopeState, surroundings};
use crate::lifetime::Outcome;
use crate::stop::Stop;
use crate::storage::{Disposal, Manner};
use crate::trail;

/// The fields drop in this order. So if the scope was the last to keep a child alive, the child has
/// ended before its parent is released.
struct HandedOver {
    scope: Arc<ScopeState>,
    _holds: Holds,
}

impl ScopeState {
    /// Ends it without waiting. If a close had begun, that goes on as it began, and otherwise the
    /// hooks get `outcome`. Failures are only logged. If that leaves a job, the result tells when it ends.
    #[cold]
    pub fn hand_over(self: &Arc<Self>, outcome: Outcome) -> Option<Stop> {
        self.store.mark_unless_closing(outcome);
        if self.store.has_finished_closing() || self.store.try_close(&**self.root()) {
            self.unlist();
            return None;
        }
        self.store.cancel(outcome);
        if self.is_handed_over.swap(true, Ordering::AcqRel) {
            return None;
        }
        let job = HandedOver { scope: self.clone(), _holds: Holds::around_scope(self) };
        self.list(None, || true);
        let locator = surroundings::locator_override();
        let close = async move {
            let job = job;
            let scope = &job.scope;
            let mut close = pin!(scope.store.close_async(&**scope.root(), Manner::HandedOver));
            let poll = |task: &mut std::task::Context<'_>| {
                let poll = || trail::set_aside(|| close.as_mut().poll(task));
                surroundings::with_locator_override(locator.clone(), || {
                    surroundings::in_task(None, poll)
                })
            };
            drop(poll_fn(poll).await);
            scope.unlist();
        };
        Some(self.root().background.spawn(Box::pin(close.in_current_span())))
    }

    /// Cuts its work short, unless it has begun to close, and tells whether it did. Async work is woken,
    /// so that it is dropped before it is rolled back.
    pub fn cancel(self: &Arc<Self>) -> bool {
        let is_cancelled = self.store.cancel(Outcome::Dropped);
        if is_cancelled && self.is_polled.load(Ordering::Acquire) {
            self.waker.wake();
        } else if is_cancelled {
            self.hand_over(Outcome::Dropped);
        }
        is_cancelled
    }
}

/// Disposes instances that were built for a scope, or else for the container, and cannot be handed out.
pub(crate) fn discard(
    root: &Arc<Root>,
    scope: Option<&Arc<ScopeState>>,
    disposals: Vec<Disposal>,
) -> Option<Stop> {
    if disposals.is_empty() {
        return None;
    }
    let lane = scope.map_or_else(|| Lane::new(root.clone(), 0), |it| it.lane.clone());
    let discarded = ScopeState::new(lane, scope.cloned(), Role::Plain, None);
    discarded.store.take_over(disposals);
    discarded.hand_over(Outcome::Failed)
}
