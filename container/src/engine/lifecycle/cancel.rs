//! Cancels scopes, and closes scopes in the background.
//!
//! A scope is closed in the background when no caller is left to await its close, for example because the future of
//! `Scope::run_async` was dropped. This is called **detaching** the scope. The detaching thread performs the close
//! itself if it can. If the close has to await anything, the close becomes a background job.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tracing::Instrument;

use super::close_lock::CloseMode;
use crate::engine::owners::open_ref::{OpenRef, OwnerState};
use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::tree::Owner;
use crate::engine::owners::{locator_override, thread_context};
use crate::latch::Latch;
use crate::lifetime::Outcome;
use crate::storage::BackgroundCloser;
use crate::sync::catch_panic;

impl Owner<'_> {
    /// Cancels the work in progress in the scopes that are nested in this container or scope, so that those scopes roll
    /// back. Returns the scopes that this call cancelled.
    ///
    /// Only scopes that a shutdown would wait for are cancelled, such as those of `Scope::run`. A scope whose dispose
    /// hooks have already begun is left to finish.
    pub fn cancel_descendant_units(self) -> Vec<Arc<ScopeState>> {
        // Cancel every unit before rolling any back, so that no unit can commit while another's hooks are running.
        let mut cancelled = Vec::new();
        for scope in self.descendant_scopes() {
            let is_unit = scope.store.status().unit.is_some();
            if !is_unit {
                continue;
            }
            let was_cancelled_now = scope.store.cancel(Outcome::Dropped);
            if was_cancelled_now {
                cancelled.push(scope);
            }
        }
        // Begin with the innermost scopes, because the close of a scope waits for its nested scopes.
        for scope in cancelled.iter().rev() {
            if scope.is_polled.load(Ordering::Acquire) {
                // A future may still be using the scope's instances. Once woken, that future sees the cancellation,
                // drops its work, and only then detaches the scope.
                scope.waker.wake();
            } else {
                scope.start_background_close();
            }
        }
        cancelled
    }
}

impl ScopeState {
    /// Closes this scope without making the caller await the close. Whatever cannot finish at once on this thread
    /// continues in a background job. Returns a signal that is set when the job ends, or `None` if this call started no
    /// job.
    ///
    /// If the scope's dispose hooks have not begun, first marks the scope as cancelled, which stops its work and any
    /// work in nested scopes. The hooks then receive `outcome`. If the hooks had already begun, they continue with the
    /// outcome that they had. Errors from the hooks are only logged.
    #[cold]
    pub fn detach(self: &Arc<Self>, outcome: Outcome) -> Option<Latch> {
        self.store.cancel(outcome);
        // The scope is not cancelled if its hooks had begun, and those hooks keep their outcome. The scope may also
        // have been cancelled by an earlier call.
        if self.store.phase().is_cancelled() {
            self.owner().cancel_descendant_units();
        }
        self.start_background_close()
    }

    /// Closes this scope on the current thread if the close needs no `await`, and otherwise in a background job.
    ///
    /// Returns a latch (a one-time signal) that is set when the job has ended, or `None` if this call started no job.
    fn start_background_close(self: &Arc<Self>) -> Option<Latch> {
        // If the last `OpenRef` is gone, the thread that dropped it is already closing the scope.
        let scope = OpenRef::try_new(self.clone()).ok()?;
        // Several threads may detach the same scope. Only the first becomes its background closer.
        if !self.store.begin_background_close() {
            return None;
        }
        // The guard owns an `OpenRef`, so that dropping the user's last `Scope` does not start a second close.
        let guard = BackgroundCloseGuard(scope);
        let mut close = Box::pin(async move {
            // As a local variable, the guard is dropped when the close finishes, and not later with the future.
            let guard = guard;
            // Any failure has been logged, and there is no caller to return it to.
            drop(guard.0.owner().close(CloseMode::BACKGROUND).await);
        });
        if self.store.can_close_in_place() {
            // Synchronous hooks run at once. The caller may be unwinding, and a second panic would abort the process.
            let first_poll = catch_panic(|| close.as_mut().now_or_never());
            // Even without async hooks of its own, the close may have to wait for a nested scope.
            let is_pending = matches!(first_poll, Some(None));
            if !is_pending {
                return None;
            }
        }
        let job = self.root().background.spawn(with_current_thread_context(close));
        // Recording the job lets an ancestor's close poll the job while that close waits for this scope.
        self.store.replace_background_closer(BackgroundCloser::Job(job.clone()));
        Some(job.ended())
    }
}

/// A guard that lives for as long as the background close of a scope is in progress. Dropping the guard records that
/// the close has finished or was abandoned, and wakes the callers that are waiting for the scope.
struct BackgroundCloseGuard(OpenRef<ScopeState>);

impl Drop for BackgroundCloseGuard {
    fn drop(&mut self) {
        self.0.store.replace_background_closer(BackgroundCloser::Nobody);
    }
}

/// Wraps `job` so that it runs in the caller's tracing span, whichever thread polls it. The job also keeps the caller's
/// locator override, such as a container that was set with `locator::with`.
fn with_current_thread_context(mut job: BoxFuture<'static, ()>) -> BoxFuture<'static, ()> {
    let locator = locator_override::current().as_deref().cloned();
    let job = poll_fn(move |cx| {
        locator_override::with(locator.clone(), || {
            // A task of `Container::run` may happen to poll the job, but the job's work is not that task's work.
            thread_context::in_task(None, || job.poll_unpin(cx))
        })
    });
    Box::pin(job.in_current_span())
}
