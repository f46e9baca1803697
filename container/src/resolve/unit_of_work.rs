//! Defines [`Scope::run`] and [`Scope::run_async`], which run some work in a scope and then close the scope.
//!
//! This file has only the code that is generic over the user's work. The closing and cancelling are in
//! [`lifecycle::work`](crate::engine::lifecycle::work).

use std::future::poll_fn;
use std::pin::pin;

use super::Scope;
use crate::engine::lifecycle::work::{AsyncUnit, DetachOnDrop};
use crate::error::{Error, Result};

/// # Units of work
///
/// These methods run a closure in the scope, and then close the scope. The scope's dispose hooks learn whether the
/// closure succeeded, so they can commit or roll back a transaction.
impl Scope {
    /// Runs `work` in this scope, and then closes the scope and tells its dispose hooks how the work ended.
    ///
    /// The hooks get [`Success`](crate::Outcome::Success) if the work returns `Ok`, and
    /// [`Failed`](crate::Outcome::Failed) if it returns `Err`. If the work panics, the hooks get
    /// [`Panicked`](crate::Outcome::Panicked), and the panic continues.
    ///
    /// The call makes the scope a *unit of work*, which means that the shutdown of
    /// [`Container::run`](crate::Container::run) waits for the scope to close.
    ///
    /// ```
    /// use container::Container;
    /// use std::sync::{Arc, Mutex};
    ///
    /// #[derive(Default)]
    /// struct Database {
    ///     statements: Mutex<Vec<&'static str>>,
    /// }
    ///
    /// struct Transaction {
    ///     database: Arc<Database>,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(Database::default).singleton();
    /// services.register(|database| Transaction { database }).scoped().on_dispose_with(|transaction, outcome| {
    ///     let statement = if outcome.is_success() { "COMMIT" } else { "ROLLBACK" };
    ///     transaction.database.statements.lock().unwrap().push(statement);
    ///     Ok(())
    /// });
    /// let app = services.build()?;
    ///
    /// let order_id = app.scope().run(|scope| {
    ///     scope.resolve::<Transaction>()?;
    ///     anyhow::Ok(17)
    /// })?;
    /// assert_eq!(order_id, 17);
    ///
    /// let failed: anyhow::Result<()> = app.scope().run(|scope| {
    ///     scope.resolve::<Transaction>()?;
    ///     anyhow::bail!("out of stock")
    /// });
    /// assert!(failed.is_err());
    /// assert_eq!(*app.resolve::<Database>()?.statements.lock().unwrap(), ["COMMIT", "ROLLBACK"]);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the work fails, its error is returned. Otherwise the error is one of these:
    ///
    /// - The error of the close, such as a commit that failed in a dispose hook.
    /// - `AsyncRequired` if the scope has async dispose hooks. The container runs those hooks later, with the outcome
    ///   `Failed`. Use [`run_async`](Self::run_async) for such a scope.
    /// - `Closed` if this scope is already closed, or a shutdown no longer accepts work. `work` is then not called.
    #[inline]
    pub fn run<R, E: From<Error>>(&self, work: impl FnOnce(Self) -> Result<R, E>) -> Result<R, E> {
        let unit = match self.state.accept_or_roll_back() {
            Ok(()) => DetachOnDrop::begin(&self.state),
            Err(error) => return Err(error.into()),
        };
        unit.end(work(self.clone()))
    }

    /// Runs async `work` in this scope, and then closes the scope and awaits its dispose hooks, which may be async.
    ///
    /// The hooks get [`Success`](crate::Outcome::Success) if the work returns `Ok`, and
    /// [`Failed`](crate::Outcome::Failed) if it returns `Err`. If the work panics, the hooks get
    /// [`Panicked`](crate::Outcome::Panicked), and the panic continues.
    ///
    /// The call makes the scope a *unit of work*, which means that the shutdown of
    /// [`Container::run`](crate::Container::run) waits for the scope to close. That holds even before the returned
    /// future is first polled.
    ///
    /// ```
    /// use container::Container;
    /// use std::sync::Arc;
    /// use std::sync::atomic::{AtomicBool, Ordering};
    ///
    /// #[derive(Default)]
    /// struct Transaction {
    ///     is_committed: AtomicBool,
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register(Transaction::default).scoped().on_dispose_async_with(
    ///     |transaction: Arc<Transaction>, outcome| async move {
    ///         transaction.is_committed.store(outcome.is_success(), Ordering::SeqCst);
    ///         Ok(())
    ///     },
    /// );
    /// let app = services.build()?;
    ///
    /// let transaction = app.scope().run_async(|scope| async move { scope.resolve::<Transaction>() }).await?;
    /// assert!(transaction.is_committed.load(Ordering::SeqCst));
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// # Cancellation
    /// If the returned future is dropped before the work has finished, the container runs the hooks in the
    /// background, with the outcome [`Dropped`](crate::Outcome::Dropped). With the feature `tokio`, and inside a
    /// tokio runtime, the hooks get a task of their own. Otherwise they make progress during the container's other
    /// async calls, and finish at the latest in [`Container::close_async`](crate::Container::close_async).
    ///
    /// If the future is dropped after the hooks have begun, the hooks keep their outcome. They continue in the
    /// background, beginning with the hook that was in progress.
    ///
    /// # Errors
    /// If the work fails, its error is returned. Otherwise the error is one of these:
    ///
    /// - The error of the close, such as a commit that failed in a dispose hook.
    /// - `Closed` if this scope or an enclosing scope was cancelled. `Container::run` cancels the unfinished units of
    ///   work when its grace period ends.
    /// - `Closed` if this scope is already closed, or a shutdown no longer accepts work. `work` is then not called.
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

    /// Returns an [`AsyncUnit`], the object that polls a future in this scope and makes sure that the scope is closed
    /// afterwards.
    ///
    /// The caller must already have called `ScopeState::accept`, so that a shutdown waits for the scope.
    pub(crate) fn async_unit(&self) -> AsyncUnit {
        AsyncUnit::new(self.state.clone(), self.poller_guard.clone())
    }
}

/// A scope that is ready for the async work of a `run_async` call. The work has not started yet, but a shutdown already
/// waits for the scope. Dropping this value closes the scope in the background.
pub(crate) struct Unit {
    /// The scope that will be passed to the work.
    scope: Scope,
    driver: AsyncUnit,
}

impl Unit {
    /// Wraps the scope in which a `run_async` call will run the user's closure. The wrapper makes sure that the scope
    /// gets closed, even if the closure is never called.
    ///
    /// Call `ScopeState::accept` first. `accept` is what makes a shutdown wait for the scope, and this function does
    /// not call it.
    pub fn new(scope: Scope) -> Self {
        let driver = scope.async_unit();
        Self { scope, driver }
    }

    fn accept(scope: &Scope) -> Result<Self> {
        scope.state.accept_or_roll_back()?;
        Ok(Self::new(scope.clone()))
    }
}

/// Returns the future of a `run_async` call. The future runs the `work` closure in the scope that `unit` contains, and
/// then closes that scope.
///
/// `unit` is an error if the work may not start, for example during a shutdown. The future then just returns that
/// error.
#[allow(clippy::manual_async_fn, reason = "an `async fn` would store `work` in the future twice")]
pub(crate) fn run_unit<R, E: From<Error>, F: Future<Output = Result<R, E>>>(
    unit: Result<Unit>,
    work: impl FnOnce(Scope) -> F,
) -> impl Future<Output = Result<R, E>> {
    // This generic function is compiled again for each caller's `work`. To keep compile times low, most of the logic is
    // in `AsyncUnit`.
    async move {
        let Unit { scope, mut driver } = match unit {
            Ok(unit) => unit,
            Err(error) => return Err(error.into()),
        };
        let mut result = None;
        // The work is dropped at the end of this block, so it has stopped using the scope before any hook runs.
        let work_end = {
            // The result is stored outside the future, so that `poll_work` need not be generic over its type.
            let mut work = pin!(async {
                result = Some(work(scope).await);
                matches!(result, Some(Ok(_)))
            });
            poll_fn(|cx| driver.poll_work(cx, work.as_mut())).await
        };
        let closed = driver.end(work_end).await;
        match (closed, result) {
            // The work's own error takes precedence over an error of the close.
            (Ok(()), Some(result)) | (Err(_), Some(result @ Err(_))) => result,
            (Err(error), _) => Err(error.into()),
            (Ok(()), None) => unreachable!("work that does not return is an error or a panic"),
        }
    }
}
