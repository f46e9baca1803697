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

use crate::engine::lifecycle::close_lock::CloseMode;
use crate::engine::owners::open_ref::{OpenRef, OwnerState};
use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::tree::Owner;
use crate::engine::owners::{locator_override, thread_context};
use crate::latch::Latch;
use crate::lifetime::Outcome;
use crate::storage::BackgroundCloser;
use crate::sync::catch_panic;

impl Owner<'_> {
    /// Cancels the units of work inside this owner whose hooks have not begun, and returns them. All are
    /// cancelled before any is rolled back.
    pub fn cancel_descendant_units(self) -> Vec<Arc<ScopeState>> {
        let cancel = |scope: &Arc<ScopeState>| {
            scope.store.status().unit.is_some() && scope.store.cancel(Outcome::Dropped)
        };
        let cancelled: Vec<_> = self.descendant_scopes().filter(cancel).collect();
        for scope in cancelled.iter().rev() {
            // Async work is woken, so that it is dropped before it is rolled back.
            match scope.is_polled.load(Ordering::Acquire) {
                true => scope.waker.wake(),
                false => _ = scope.start_background_close(),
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
    pub fn detach(self: &Arc<Self>, outcome: Outcome) -> Option<Latch> {
        self.store.cancel(outcome);
        if self.store.phase().is_cancelled() {
            self.owner().cancel_descendant_units();
        }
        self.start_background_close()
    }

    fn start_background_close(self: &Arc<Self>) -> Option<Latch> {
        // If the last hold has gone, that drop is closing the scope.
        let scope = OpenRef::try_new(self.clone()).ok()?;
        let keeping = self.store.begin_background_close().then(|| BackgroundCloseGuard(scope))?;
        let mut close = Box::pin(async move {
            let keeping = keeping;
            drop(keeping.0.owner().close(CloseMode::BACKGROUND).await);
        });
        // Sync hooks run at once. The caller may be unwinding, so no panic gets out of them.
        let is_unfinished = |polled: Option<()>| polled.is_none();
        if self.store.can_close_in_place()
            && !catch_panic(|| close.as_mut().now_or_never()).is_some_and(is_unfinished)
        {
            return None;
        }
        let job = self.root().background.spawn(with_current_thread_context(close));
        self.store.replace_background_closer(BackgroundCloser::Job(job.clone()));
        Some(job.ended())
    }
}

/// Keeps a scope open until its keeper has closed it.
struct BackgroundCloseGuard(OpenRef<ScopeState>);

impl Drop for BackgroundCloseGuard {
    fn drop(&mut self) {
        self.0.store.replace_background_closer(BackgroundCloser::Nobody);
    }
}

/// Makes a job run in the caller's span and with the caller's locator, whoever polls it.
fn with_current_thread_context(mut job: BoxFuture<'static, ()>) -> BoxFuture<'static, ()> {
    let locator = locator_override::current().as_deref().cloned();
    let job = poll_fn(move |cx| {
        locator_override::with(locator.clone(), || {
            thread_context::in_task(None, || job.poll_unpin(cx))
        })
    });
    Box::pin(job.in_current_span())
}
