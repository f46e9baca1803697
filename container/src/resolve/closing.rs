//! The public methods that close a container or a scope. `engine::lifecycle` implements the close itself.

use super::{Container, Scope};
use crate::background::PollPriority;
use crate::engine::lifecycle::close_lock::CloseMode;
use crate::engine::owners::open_ref::OwnerState;
use crate::error::Result;

/// # Closing
///
/// These methods close the container, and run the dispose hooks of the services that the container has built.
impl Container {
    /// Closes the container, and runs the [dispose hooks](crate::Registration::on_dispose) of the services that the
    /// container built. A service is disposed before its dependencies.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// # use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    /// #[derive(Default)]
    /// struct LogFile {
    ///     is_flushed: AtomicBool,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(LogFile::default).singleton().on_dispose(|log| {
    ///     log.is_flushed.store(true, SeqCst);
    ///     Ok(())
    /// });
    /// let app = services.build()?;
    /// let log = app.resolve::<LogFile>()?;
    ///
    /// app.close()?;
    /// assert!(log.is_flushed.load(SeqCst));
    /// assert_eq!(app.resolve::<LogFile>().err().unwrap().kind(), ErrorKind::Closed);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// Afterwards, resolving from the container, its scopes or its child containers returns
    /// [`Closed`](crate::ErrorKind::Closed). Close the scopes and children first: each of them runs its own hooks, and
    /// a scope can no longer commit once its container has closed.
    ///
    /// The close also ends any call of [`run`](Self::run) on this container or on its children. The singletons are
    /// dropped only when the last clone of the container is dropped. Closing a closed container does nothing.
    ///
    /// # Errors
    /// - `Failed` if any hook returned an error or panicked. [`failures`](crate::Error::failures) lists those hooks.
    /// - `AsyncRequired` if there are async hooks to run. Nothing has been closed then, so call
    ///   [`close_async`](Self::close_async).
    pub fn close(&self) -> Result<()> {
        self.root.owner().close_blocking(CloseMode::BLOCKING)
    }

    /// Closes the container, and runs both the sync and the async dispose hooks of the services that the container
    /// built. A service is disposed before its dependencies.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    /// #[derive(Default)]
    /// struct Pool {
    ///     is_drained: AtomicBool,
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register(Pool::default).singleton().on_dispose_async(|pool| async move {
    ///     pool.is_drained.store(true, SeqCst);
    ///     Ok(())
    /// });
    /// let app = services.build()?;
    /// let pool = app.resolve::<Pool>()?;
    ///
    /// app.close_async().await?;
    /// assert!(pool.is_drained.load(SeqCst));
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// If [`run`](Self::run) is in progress, this method first asks it to stop and waits for it to end. After one
    /// second, the close continues even if `run` has not ended. Next, the close waits for the scopes and child
    /// containers that were cancelled or have begun to close, and then runs the hooks. Afterwards, resolving returns
    /// [`Closed`](crate::ErrorKind::Closed).
    ///
    /// If you drop the returned future while it is awaiting one of the container's dispose hooks, that hook is
    /// cancelled. The next close runs the remaining hooks.
    ///
    /// # Errors
    /// Returns `Failed` if any hook returned an error or panicked. [`failures`](crate::Error::failures) lists those
    /// hooks.
    pub async fn close_async(&self) -> Result<()> {
        self.root.close_async().await
    }
}

/// # Closing
///
/// These methods close the scope, and run the dispose hooks of the services that the scope has built.
impl Scope {
    /// Closes the scope: runs the [dispose hooks](crate::Registration::on_dispose) of the services that the scope
    /// built, and releases their instances. A service is disposed before its dependencies.
    ///
    /// The hooks get the outcome [`Success`](crate::Outcome::Success), unless the scope has been
    /// [marked as failed](Self::mark_failed). Afterwards, resolving from this scope or from its nested scopes returns
    /// [`Closed`](crate::ErrorKind::Closed).
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    /// #[derive(Default)]
    /// struct Transaction {
    ///     is_committed: AtomicBool,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(Transaction::default).scoped().on_dispose_with(|transaction, outcome| {
    ///     transaction.is_committed.store(outcome.is_success(), SeqCst);
    ///     Ok(())
    /// });
    /// let app = services.build()?;
    ///
    /// let scope = app.scope();
    /// let transaction = scope.resolve::<Transaction>()?;
    /// scope.close()?;
    /// assert!(transaction.is_committed.load(SeqCst));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    /// - `Failed` if any hook returned an error or panicked. [`failures`](crate::Error::failures) lists those hooks.
    /// - `AsyncRequired` if there are async hooks to run. Nothing has been closed then, so call
    ///   [`close_async`](Self::close_async).
    /// - `Closed` if the scope was rolled back, because it had been cancelled or its container had closed.
    pub fn close(&self) -> Result<()> {
        self.state.owner().close_blocking(CloseMode::BLOCKING)
    }

    /// Closes the scope: runs both the sync and the async dispose hooks of the services that the scope built, and
    /// releases their instances. A service is disposed before its dependencies.
    ///
    /// Before the hooks run, the close waits for the nested scopes that were cancelled or have begun to close.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    /// #[derive(Default)]
    /// struct Upload {
    ///     is_finished: AtomicBool,
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register(Upload::default).scoped().on_dispose_async(|upload| async move {
    ///     upload.is_finished.store(true, SeqCst);
    ///     Ok(())
    /// });
    /// let app = services.build()?;
    ///
    /// let scope = app.scope();
    /// let upload = scope.resolve::<Upload>()?;
    /// scope.close_async().await?;
    /// assert!(upload.is_finished.load(SeqCst));
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    /// - `Failed` if any hook returned an error or panicked. [`failures`](crate::Error::failures) lists those hooks.
    /// - `Closed` if the scope was rolled back, because it had been cancelled or its container had closed.
    pub async fn close_async(&self) -> Result<()> {
        let close = self.state.owner().close_for_caller();
        self.state.root().background.poll_jobs_during(PollPriority::Low, close).await
    }
}
