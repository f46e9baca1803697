//! Running some work in a scope, and closing the scope by how the work ended.

use std::any::Any;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll};

use super::Scope;
use crate::background::{PollPriority, Waiter};
use crate::engine::lifecycle::close_lock::CloseMode;
use crate::engine::owners::open_ref::OwnerState;
use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::thread_context;
use crate::error::{Error, ErrorKind, Result};
use crate::lifetime::Outcome;
use crate::stack::{self, Frame, errors};

/// Units of work.
impl Scope {
    /// Runs `work` and closes the scope. The hooks get [`Success`](Outcome::Success) after `Ok`,
    /// [`Failed`](Outcome::Failed) after `Err`, and [`Panicked`](Outcome::Panicked) after a panic,
    /// which then goes on.
    ///
    /// ```
    /// use container::Container;
    ///
    /// struct Transaction;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Transaction).scoped().on_dispose_with(|_, outcome| {
    ///     println!("{}", if outcome.is_success() { "COMMIT" } else { "ROLLBACK" });
    ///     Ok(())
    /// });
    ///
    /// let app = services.build()?;
    /// let order = app.scope().run(|scope| {
    ///     let transaction = scope.resolve::<Transaction>()?;
    ///     anyhow::Ok(17)
    /// })?;
    /// assert_eq!(order, 17);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    /// The work's own error, or else that of the close, such as a failed commit. If the scope has
    /// async hooks, that is `AsyncRequired`, and the container runs them later as `Failed`.
    #[inline]
    pub fn run<R, E: From<Error>>(&self, work: impl FnOnce(Self) -> Result<R, E>) -> Result<R, E> {
        let unit = match self.state.accept(None) {
            Ok(()) => DetachOnDrop::begin(&self.state),
            Err(error) => return Err(self.refused(error).into()),
        };
        unit.end(work(self.clone()))
    }

    /// [`run`](Self::run) for async work and async hooks.
    ///
    /// If the future is dropped, nobody can await the hooks, so the container runs them as
    /// [`Dropped`](Outcome::Dropped). With the feature `tokio`, inside a runtime, they get a task of their own.
    /// Otherwise they advance during other async calls, and end at the latest in `close_async`. A close
    /// that had begun goes on as it began, with the hook that was in progress.
    ///
    /// # Errors
    /// The work's own error, or else that of the close, such as a failed commit. `Closed` if this scope
    /// or one around it was cancelled, as [`Container::run`](crate::Container::run) does after its grace.
    pub fn run_async<R, E, W, F>(
        &self,
        work: W,
    ) -> impl Future<Output = Result<R, E>> + use<R, E, W, F>
    where
        W: FnOnce(Self) -> F,
        F: Future<Output = Result<R, E>>,
        E: From<Error>,
    {
        run_unit(Unit::accept(self), work)
    }

    /// Ends a scope whose work will not begin.
    #[cold]
    fn refused(&self, error: Error) -> Error {
        // A scope that is already closing belongs to whoever began that close.
        if self.state.store.is_open() || self.state.store.phase().is_cancelled() {
            self.state.detach(Outcome::Failed);
        }
        error
    }
}

/// Ends a scope that has not finished closing, because its work was cancelled or has panicked.
pub(crate) struct DetachOnDrop<'a>(pub &'a Arc<ScopeState>);

impl<'a> DetachOnDrop<'a> {
    #[inline]
    pub fn begin(scope: &'a Arc<ScopeState>) -> Self {
        scope.store.begin_work();
        Self(scope)
    }

    /// Ends sync work.
    #[inline]
    pub fn end<R, E: From<Error>>(self, result: Result<R, E>) -> Result<R, E> {
        match (self.close(result.is_ok()), result) {
            (Err(error), Ok(_)) => Err(error.into()),
            (_, result) => result,
        }
    }

    fn close(&self, has_succeeded: bool) -> Result<()> {
        if !has_succeeded {
            fail_run(self.0);
        }
        let closed = self.0.owner().close_blocking(CloseMode::BLOCKING).map_err(|error| {
            if error.kind() != ErrorKind::AsyncRequired {
                return error;
            }
            self.0.detach(Outcome::Failed);
            match error.is_temporary() {
                true => error.line("the container will roll this unit of work back"),
                false => errors::needs_run_async(),
            }
        });
        if has_succeeded { report_commit(self.0, closed) } else { closed }
    }
}

/// Records that the work of a `run` call has failed, so that the scope rolls back.
fn fail_run(scope: &ScopeState) {
    scope.has_failed_run.store(true, Ordering::Release);
    scope.store.mark(Outcome::Failed);
}

/// Turns the result of a close into the result of a `run` call whose work has succeeded.
///
/// Closing a closed scope returns `Ok`. But if another `run` call on the same scope has failed, this
/// call's work was rolled back with it, and the caller must be told.
#[inline]
fn report_commit(scope: &ScopeState, closed: Result<()>) -> Result<()> {
    if closed.is_err() {
        scope.has_failed_run.store(true, Ordering::Release);
    } else if scope.has_failed_run.load(Ordering::Acquire) {
        return Err(errors::rolled_back_by_other_run());
    }
    closed
}

impl Drop for DetachOnDrop<'_> {
    #[inline]
    fn drop(&mut self) {
        if !self.0.store.phase().is_over() {
            self.0.detach(self.0.store.outcome_of_drop());
        }
    }
}

/// The part of an async unit of work that is compiled for each.
#[allow(clippy::manual_async_fn, reason = "the work is kept in the future once, and not twice")]
pub(crate) fn run_unit<R, E: From<Error>, F: Future<Output = Result<R, E>>>(
    unit: Result<Unit>,
    work: impl FnOnce(Scope) -> F,
) -> impl Future<Output = Result<R, E>> {
    async move {
        let mut unit = match unit {
            Ok(unit) => unit,
            Err(error) => return Err(error.into()),
        };
        let (scope, mut result) = (unit.scope.clone(), None);
        let ending = {
            let mut work = pin!(async {
                result = Some(work(scope).await);
                matches!(result, Some(Ok(_)))
            });
            poll_fn(|cx| unit.poll_work(cx, work.as_mut())).await
        };
        match (unit.end(ending).await, result) {
            (Ok(()), Some(result)) | (Err(_), Some(result @ Err(_))) => result,
            (Err(error), _) => Err(error.into()),
            (Ok(()), None) => unreachable!("work that does not return is an error or a panic"),
        }
    }
}

/// An async unit of work, or a request, from when it is accepted until its scope has closed.
pub(crate) struct Unit {
    pub scope: Scope,
    waiter: Waiter,
    has_waited: bool,
}

/// How the work of a unit ended.
pub(crate) enum Ending {
    Returned {
        is_ok: bool,
    },
    Panicked(Box<dyn Any + Send>),
    Cancelled,
    /// The scope was closed between the call of `run_async` and the first poll of its future.
    NeverStarted,
}

impl Unit {
    /// For a scope that has been accepted.
    pub fn new(scope: Scope) -> Self {
        Self { scope, waiter: Waiter::default(), has_waited: false }
    }

    fn accept(scope: &Scope) -> Result<Self> {
        scope.state.accept(None).map_err(|error| scope.refused(error))?;
        Ok(Self::new(scope.clone()))
    }

    /// Polls the unit's work, or gives nothing if that has been cancelled and is to be dropped.
    #[inline]
    pub fn poll<R>(
        &mut self,
        cx: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<R>,
    ) -> Poll<Option<R>> {
        let (state, has_waited) = (&self.scope.state, &mut self.has_waited);
        state.is_polled.store(true, Ordering::Release);
        self.waiter.poll(&state.root().background, PollPriority::Low, cx, |cx| {
            if !state.store.phase().is_cancelled() {
                if let Poll::Ready(done) = work(cx) {
                    return Poll::Ready(Some(done));
                }
                *has_waited = true;
                state.waker.register(cx.waker());
            }
            if state.store.phase().is_cancelled() { Poll::Ready(None) } else { Poll::Pending }
        })
    }

    fn poll_work(
        &mut self,
        cx: &mut Context<'_>,
        work: Pin<&mut dyn Future<Output = bool>>,
    ) -> Poll<Ending> {
        let state = &self.scope.state;
        if !state.is_polled.load(Ordering::Relaxed) {
            state.store.begin_work();
            if thread_context::should_task_yield() {
                state.is_polled.store(true, Ordering::Release);
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
        }
        if !self.has_waited && state.store.phase().is_over() && !state.store.phase().is_cancelled()
        {
            return Poll::Ready(Ending::NeverStarted);
        }
        // In a debug build these frames need as much stack as a constructor's, so they count as a link.
        let is_link = cfg!(debug_assertions) && stack::depth() > 0;
        let _link = is_link.then(|| stack::push_if_room(Frame::AWAITED_UNIT));
        let poll = self.poll(cx, |cx| match catch_unwind(AssertUnwindSafe(|| work.poll(cx))) {
            Ok(poll) => poll.map(|is_ok| Ending::Returned { is_ok }),
            Err(panic) => Poll::Ready(Ending::Panicked(panic)),
        });
        poll.map(|ending| ending.unwrap_or(Ending::Cancelled))
    }

    async fn end(&mut self, ending: Ending) -> Result<()> {
        match ending {
            Ending::Returned { is_ok: true } => {}
            Ending::Returned { is_ok: false } => fail_run(&self.scope.state),
            Ending::Panicked(_) => {
                self.scope.state.store.mark(Outcome::Panicked);
                fail_run(&self.scope.state);
            }
            Ending::Cancelled => return Err(errors::cancelled()),
            Ending::NeverStarted => return Err(errors::closed()),
        }
        let closed = self.close().await;
        match ending {
            Ending::Returned { is_ok: true } => report_commit(&self.scope.state, closed),
            Ending::Panicked(panic) => resume_unwind(panic),
            _ => closed,
        }
    }

    /// If this is dropped, the container goes on with it.
    pub async fn close(&mut self) -> Result<()> {
        let (state, root) = (&self.scope.state, self.scope.state.root());
        let mut close = pin!(state.owner().close(CloseMode::AWAITING));
        // It is dropped before the close is, so that a container never sees the hooks unattended.
        let _if_dropped = DetachOnDrop(state);
        poll_fn(|cx| {
            self.waiter.poll(&root.background, PollPriority::Low, cx, |cx| close.as_mut().poll(cx))
        })
        .await
    }
}

impl Drop for Unit {
    fn drop(&mut self) {
        if self.has_waited {
            // The waker may own the task that owns this scope.
            self.scope.state.waker.take();
        }
        drop(DetachOnDrop(&self.scope.state));
    }
}
