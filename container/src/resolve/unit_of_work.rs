//! Running some work in a scope, and closing the scope by how the work ended.

use std::borrow::Borrow;
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::pin::pin;

use futures_util::FutureExt;

use super::Scope;
use crate::error::{Error, ErrorKind};
use crate::lifetime::Outcome;
use crate::trail::faults;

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
    /// let order = services.build()?.scope().run(|scope| {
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
        self.close_after(|| work(self.clone()))
    }

    /// [`run`](Self::run) for work that needs no clone of the scope.
    #[inline]
    pub(crate) fn close_after<R, E: From<Error>>(
        &self,
        work: impl FnOnce() -> Result<R, E>,
    ) -> Result<R, E> {
        let _if_it_panics = UnitOfWork(self);
        let result = work();
        if result.is_err() {
            self.mark_failed();
        }
        let closed = self.close_or_hand_over(Outcome::Failed);
        result.and_then(|value| closed.map(|()| value).map_err(E::from))
    }

    /// [`run`](Self::run) for async work and async hooks.
    ///
    /// If the future is cancelled, the container takes over the hooks that are left, and runs them as
    /// [`Dropped`](Outcome::Dropped). It does so during another `run_async`, a resolve that awaits or
    /// [`Container::run`](crate::Container::run), and at the latest in `close_async`. A hook that was
    /// in progress is finished, and not begun again.
    ///
    /// # Errors
    /// The work's own error, or else that of the close, such as a failed commit.
    pub fn run_async<R, E, W, F>(
        &self,
        work: W,
    ) -> impl Future<Output = Result<R, E>> + use<R, E, W, F>
    where
        W: FnOnce(Self) -> F,
        F: Future<Output = Result<R, E>>,
        E: From<Error>,
    {
        let unit = UnitOfWork(self.clone());
        async move {
            let Self { state, .. } = unit.scope();
            let leftovers = &state.root.leftovers;
            if !leftovers.is_empty() {
                Box::pin(leftovers.catch_up()).await;
            }
            let whole = pin!(async {
                let result = AssertUnwindSafe(async { work(unit.scope().clone()).await })
                    .catch_unwind()
                    .await;
                match result {
                    Ok(Ok(_)) => {}
                    Ok(Err(_)) => state.store.mark(Outcome::Failed),
                    Err(_) => state.store.mark(Outcome::Panicked),
                }
                let closed =
                    state.after_close(state.store.close_async(&state.root.plan, true).await);
                let value = result.unwrap_or_else(|panic| resume_unwind(panic))?;
                closed.map(|()| value).map_err(E::from)
            });
            leftovers.drive_during(whole).await
        }
    }

    #[inline]
    fn close_or_hand_over(&self, outcome: Outcome) -> Result<(), Error> {
        self.close().map_err(|error| {
            if error.kind() != ErrorKind::AsyncRequired {
                return error;
            }
            self.state.hand_over(outcome);
            faults::needs_run_async()
        })
    }
}

/// Ends a scope whose work was cancelled or has panicked.
pub(super) struct UnitOfWork<S: Borrow<Scope>>(pub S);

impl<S: Borrow<Scope>> UnitOfWork<S> {
    fn scope(&self) -> &Scope {
        self.0.borrow()
    }
}

impl<S: Borrow<Scope>> Drop for UnitOfWork<S> {
    #[inline]
    fn drop(&mut self) {
        if !self.scope().state.store.has_finished_closing() {
            self.scope().cancel(Outcome::of_drop());
        }
    }
}

impl Scope {
    /// Ends it without awaiting. Hooks that fail are only logged.
    #[cold]
    pub(crate) fn cancel(&self, outcome: Outcome) {
        self.state.store.mark(outcome);
        if self.close().is_err_and(|error| error.kind() == ErrorKind::AsyncRequired) {
            self.state.hand_over(outcome);
        }
    }
}
