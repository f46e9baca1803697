//! Runs the user's work in a scope, as for `Scope::run`, and then closes the scope according to how the work ended.
//!
//! The scope commits if the work returns `Ok`, and rolls back if the work fails or panics. If the future of the work or
//! of the close is dropped before it finishes, the scope is closed in the background.

use std::any::Any;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};

use super::close_lock::CloseMode;
use crate::background::{PollPriority, PollerGuard, Waiter};
use crate::engine::owners::open_ref::{OpenRef, OwnerState};
use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::thread_context;
use crate::error::{Error, ErrorKind, Result};
use crate::lifetime::Outcome;
use crate::stack::{self, Frame, errors};
use crate::storage::Phase;

impl ScopeState {
    /// Registers this scope as work in progress, so that any later shutdown waits for the scope. `Scope::run` and
    /// `Scope::run_async` call this function before they start the user's work.
    ///
    /// If the scope is refused, for example because a shutdown accepts no more work, rolls the scope back and returns
    /// the error.
    #[inline]
    pub fn accept_or_roll_back(self: &Arc<Self>) -> Result<()> {
        let accepted = self.accept(None);
        if accepted.is_err() {
            self.roll_back_refused();
        }
        accepted
    }

    /// Closes this scope as failed, after `Scope::run` or `Scope::run_async` was refused permission to start, for
    /// example during a shutdown.
    ///
    /// The user may have resolved services in the scope before that call, such as a database transaction. Their dispose
    /// hooks receive `Outcome::Failed`, because the work that they were built for will never run.
    #[cold]
    fn roll_back_refused(self: &Arc<Self>) {
        // A scope that is already closing belongs to whoever began that close.
        if self.store.is_open() || self.store.phase().is_cancelled() {
            self.detach(Outcome::Failed);
        }
    }
}

/// A guard that makes sure that a scope gets closed, even if its work panics or its future is dropped. If the scope has
/// not closed when the guard is dropped, the guard closes the scope in the background.
pub(crate) struct DetachOnDrop<'a>(pub &'a Arc<ScopeState>);

impl<'a> DetachOnDrop<'a> {
    /// Records that synchronous work is starting in `scope`. Returns a guard that closes the scope if that work panics.
    #[inline]
    pub fn begin(scope: &'a Arc<ScopeState>) -> Self {
        scope.store.begin_work();
        Self(scope)
    }

    /// Closes the scope after synchronous work has returned `result`: commits after `Ok`, and rolls back after `Err`.
    /// Returns `result`, or the error of the close if the work succeeded and the close failed.
    #[inline]
    pub fn end<R, E: From<Error>>(self, result: Result<R, E>) -> Result<R, E> {
        let closed = self.close(result.is_ok());
        match (closed, result) {
            (Err(error), Ok(_)) => Err(error.into()),
            (_, result) => result,
        }
    }

    /// Closes the scope without awaiting. The scope commits if `has_succeeded` is true, and otherwise rolls back.
    fn close(&self, has_succeeded: bool) -> Result<()> {
        if !has_succeeded {
            fail_run(self.0);
        }
        let closed = self.0.owner().close_blocking(CloseMode::BLOCKING).map_err(|error| {
            if error.kind() != ErrorKind::AsyncRequired {
                return error;
            }
            // The close would have to await. The caller is about to get an error, so the work must not commit later.
            self.0.detach(Outcome::Failed);
            if error.is_temporary() {
                error.line("the container will roll this unit of work back")
            } else {
                errors::needs_run_async()
            }
        });
        if has_succeeded { report_commit(self.0, closed) } else { closed }
    }
}

impl Drop for DetachOnDrop<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.0.store.phase().is_over() {
            self.0.detach(self.0.store.outcome_of_drop());
        }
    }
}

/// Records that the work of a `Scope::run` or `Scope::run_async` call has failed, so that the scope rolls back.
fn fail_run(scope: &ScopeState) {
    scope.has_failed_run.store(true, Ordering::Release);
    scope.store.mark(Outcome::Failed);
}

/// Returns the final result of a `Scope::run` or `Scope::run_async` call whose work succeeded. The parameter `closed`
/// is the result of closing the scope.
///
/// Returns an error if that close failed, or if another `run` call on the same scope failed and so rolled the work
/// back.
#[inline]
fn report_commit(scope: &ScopeState, closed: Result<()>) -> Result<()> {
    // When two `run` calls share a scope, the failure of either rolls back the work of both. `closed` can still be `Ok`
    // then, because closing a scope twice is no error. Without the flag, this caller would believe that its work was
    // committed.
    if closed.is_err() {
        scope.has_failed_run.store(true, Ordering::Release);
    } else if scope.has_failed_run.load(Ordering::Acquire) {
        return Err(errors::rolled_back_by_other_run());
    }
    closed
}

/// Drives the async work that runs in one scope, for a `Scope::run_async` call or a web request. It polls the work,
/// stops if the scope is cancelled, and finally closes the scope.
///
/// If this value is dropped before the scope has closed, the scope is closed in the background.
pub(crate) struct AsyncUnit {
    scope: OpenRef<ScopeState>,
    /// A guard that keeps the container's unfinished background jobs from being dropped, because this struct may still
    /// poll them. An example of such a job is the rollback of a cancelled scope.
    _poller_guard: Arc<PollerGuard>,
    /// Polls the container's background jobs along with the scope's work. The work may be waiting for a resource that a
    /// job will release, such as the connection of a cancelled scope that is rolling back.
    waiter: Waiter,
    /// Whether the scope's work has ever returned `Pending`. If so, a waker is stored in the scope, and must be removed
    /// when this struct is dropped.
    has_waited: bool,
}

/// The way in which the async work of a `run_async` call ended. This decides whether its scope commits or rolls back.
pub(crate) enum WorkEnd {
    Returned {
        is_ok: bool,
    },
    Panicked(Box<dyn Any + Send>),
    /// The scope was cancelled, by a shutdown or together with an enclosing scope, before the work finished.
    Cancelled,
    /// The scope was closed between the call of `run_async` and the first poll of its future.
    NeverStarted,
}

impl AsyncUnit {
    /// Creates the driver that polls async work in `scope`, and makes sure that the scope gets closed. The caller must
    /// already have called `ScopeState::accept`, so that a shutdown waits for the scope.
    pub fn new(scope: OpenRef<ScopeState>, poller_guard: Arc<PollerGuard>) -> Self {
        Self { scope, _poller_guard: poller_guard, waiter: Waiter::default(), has_waited: false }
    }

    /// Polls `work`, and then any of the container's background jobs that are ready.
    ///
    /// Returns `Ready(Some(output))` when the work has finished. Returns `Ready(None)` if the scope has been cancelled,
    /// and the caller must then drop the work.
    #[inline]
    pub fn poll<R>(
        &mut self,
        cx: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<Option<R>> {
        let scope = &self.scope;
        // From now on a cancellation wakes this future, and does not roll back instances that the work is using.
        scope.is_polled.store(true, Ordering::Release);
        self.waiter.poll(&scope.root().background, PollPriority::Low, cx, |cx| {
            if !scope.store.phase().is_cancelled() {
                if let Poll::Ready(output) = work(cx) {
                    return Poll::Ready(Some(output));
                }
                self.has_waited = true;
                scope.waker.register(cx.waker());
            }
            // Check again, because a cancellation just before the waker was registered has woken nobody.
            if scope.store.phase().is_cancelled() { Poll::Ready(None) } else { Poll::Pending }
        })
    }

    /// Polls `work`, the future that runs the user's code in a `run_async` call. When the work ends, returns a
    /// `WorkEnd` that says how it ended, for example by finishing, panicking or being cancelled.
    ///
    /// `work` must output `true` if the user's code returned `Ok`, and `false` otherwise.
    pub fn poll_work(
        &mut self,
        cx: &mut Context<'_>,
        work: Pin<&mut dyn Future<Output = bool>>,
    ) -> Poll<WorkEnd> {
        let scope = &self.scope;
        if !scope.is_polled.load(Ordering::Relaxed) {
            scope.store.begin_work();
            // The tasks of `Container::run` share one future. A task whose units never wait would starve the others.
            if thread_context::should_task_yield() {
                scope.is_polled.store(true, Ordering::Release);
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
        }
        // Work must not start in a closed scope. Work that has started may close its own scope, and continue.
        if !self.has_waited && scope.store.phase() == Phase::Closed {
            return Poll::Ready(WorkEnd::NeverStarted);
        }
        // In a debug build, a unit that a constructor awaits needs as much stack as another constructor would.
        // So the unit counts towards the depth limit that prevents a stack overflow.
        let counts_towards_depth = cfg!(debug_assertions) && stack::depth() > 0;
        let _frame = if counts_towards_depth {
            Some(stack::push_if_room(Frame::AWAITED_UNIT))
        } else {
            None
        };
        let poll = self.poll(cx, |cx| match catch_unwind(AssertUnwindSafe(|| work.poll(cx))) {
            Ok(poll) => poll.map(|is_ok| WorkEnd::Returned { is_ok }),
            Err(panic) => Poll::Ready(WorkEnd::Panicked(panic)),
        });
        poll.map(|work_end| work_end.unwrap_or(WorkEnd::Cancelled))
    }

    /// Closes the scope after its async work has ended, and returns the result of closing it. `work_end` decides
    /// whether the dispose hooks are told that the work succeeded or failed. If the work panicked, the panic is resumed
    /// after the hooks have run.
    ///
    /// If the work was cancelled or never started, this function closes nothing and returns the `Closed` error at once.
    pub async fn end(&mut self, work_end: WorkEnd) -> Result<()> {
        match work_end {
            WorkEnd::Returned { is_ok: true } => {}
            WorkEnd::Returned { is_ok: false } => fail_run(&self.scope),
            WorkEnd::Panicked(_) => {
                // The first outcome that is marked stays, so the hooks get `Panicked` and not `Failed`.
                self.scope.store.mark(Outcome::Panicked);
                fail_run(&self.scope);
            }
            // Only an implicit close may run a cancelled scope's hooks. Dropping this unit starts that close.
            WorkEnd::Cancelled => return Err(errors::cancelled()),
            WorkEnd::NeverStarted => return Err(errors::closed()),
        }
        let closed = self.close().await;
        match work_end {
            WorkEnd::Returned { is_ok: true } => report_commit(&self.scope, closed),
            WorkEnd::Panicked(panic) => resume_unwind(panic),
            _ => closed,
        }
    }

    /// Closes the scope and awaits its dispose hooks. If the returned future is dropped, the close continues in the
    /// background, beginning with the hook that was in progress.
    pub async fn close(&mut self) -> Result<()> {
        let scope = &self.scope;
        let mut close = pin!(scope.owner().close(CloseMode::AWAITING));
        // The guard is declared after `close`, so it detaches the scope before `close` releases the close lock.
        // In the other order the scope would look idle for a moment, and a closing container would not wait for it.
        let _if_dropped = DetachOnDrop(scope);
        let background = &scope.root().background;
        poll_fn(|cx| {
            self.waiter.poll(background, PollPriority::Low, cx, |cx| close.as_mut().poll(cx))
        })
        .await
    }
}

impl Drop for AsyncUnit {
    fn drop(&mut self) {
        if self.has_waited {
            // The waker may own the task that owns this scope. Leaving it in the scope would be a reference cycle.
            self.scope.waker.take();
        }
        drop(DetachOnDrop(&self.scope));
    }
}
