//! Cancelling scopes, and ending those that nobody will await.
//!
//! Such a scope is **handed over** to a keeper, which makes the usual close. If that has to await
//! anything, it becomes a job in the background.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tracing::Instrument;

use super::held::Holdable;
use crate::engine::{Held, Owner, ScopeState, locator_override, surroundings};
use crate::lifetime::Outcome;
use crate::stop::Stop;
use crate::storage::{Closer, Keeper};
use crate::sync::contain;

impl Owner<'_> {
    /// Cancels the units of work inside this owner whose hooks have not begun, and returns them. All are
    /// cancelled before any is rolled back.
    pub fn cancel_units_inside(self) -> Vec<Arc<ScopeState>> {
        let cancel = |scope: &Arc<ScopeState>| {
            scope.store.status().unit.is_some() && scope.store.cancel(Outcome::Dropped)
        };
        let cancelled: Vec<_> = self.scopes_inside().filter(cancel).collect();
        for scope in cancelled.iter().rev() {
            // Async work is woken, so that it is dropped before it is rolled back.
            match scope.is_polled.load(Ordering::Acquire) {
                true => scope.waker.wake(),
                false => _ = scope.find_keeper(),
            }
        }
        cancelled
    }
}

impl ScopeState {
    /// Ends the scope without waiting. If its hooks have begun, they go on as they began. Otherwise it is
    /// cancelled, with all the units of work inside it, and its hooks get `outcome`. Failures are only
    /// logged. If that leaves a job, the result tells when the job ends.
    #[cold]
    pub fn hand_over(self: &Arc<Self>, outcome: Outcome) -> Option<Stop> {
        self.store.cancel(outcome);
        if self.store.phase().is_cancelled() {
            self.owner().cancel_units_inside();
        }
        self.find_keeper()
    }

    fn find_keeper(self: &Arc<Self>) -> Option<Stop> {
        // If the last hold has gone, that drop is closing the scope.
        let scope = Held::try_new(self.clone()).ok()?;
        let keeping = self.store.take_keeping().then(|| Keeping(scope))?;
        let mut close = Box::pin(async move {
            let keeping = keeping;
            drop(keeping.0.owner().close(Closer::KEEPER).await);
        });
        // Sync hooks run at once. The caller may be unwinding, so no panic gets out of them.
        let is_unfinished = |polled: Option<()>| polled.is_none();
        if self.store.can_close_in_place()
            && !contain(|| close.as_mut().now_or_never()).is_some_and(is_unfinished)
        {
            return None;
        }
        let job = self.root().background.spawn(in_these_surroundings(close));
        self.store.pass_keeping(Keeper::Job(job.clone()));
        Some(job.ended())
    }
}

/// Keeps a scope open until its keeper has closed it.
struct Keeping(Held<ScopeState>);

impl Drop for Keeping {
    fn drop(&mut self) {
        self.0.store.pass_keeping(Keeper::Nobody);
    }
}

/// Makes a job run in the caller's span and with the caller's locator, whoever polls it.
fn in_these_surroundings(mut job: BoxFuture<'static, ()>) -> BoxFuture<'static, ()> {
    let locator = locator_override::current().as_deref().cloned();
    let job = poll_fn(move |cx| {
        locator_override::with(locator.clone(), || {
            surroundings::in_task(None, || job.poll_unpin(cx))
        })
    });
    Box::pin(job.in_current_span())
}
