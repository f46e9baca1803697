//! The `Registration` methods that attach hooks and background tasks to a service. A hook is a user's function that
//! runs at a set moment, such as when an instance is created or cleaned up.

use std::sync::Arc;

use super::Registration;
use crate::engine::plan::hooks::{Hook, HookTiming, TaskFn};
use crate::key::Service;
use crate::lifetime::Outcome;
use crate::registrations::Descriptor;
use crate::stop::Stop;
use crate::typed::{AsyncHook, SyncHook, TaskFunction};

/// # Hooks and tasks
///
/// These options add your own code to a service. A hook runs at a set moment, such as when an instance is created or
/// cleaned up. A task runs in the background while the application runs.
impl<T: ?Sized + Service> Registration<'_, T> {
    /// Adds a hook that runs on each new instance, right after its constructor.
    ///
    /// If the hook returns an error, the resolve fails. The instance is then dropped without being cached, and its
    /// dispose hooks do not run.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    /// #[derive(Default)]
    /// struct Cache {
    ///     is_warm: AtomicBool,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(Cache::default).on_create(|cache| {
    ///     cache.is_warm.store(true, SeqCst);
    ///     Ok(())
    /// });
    ///
    /// let app = services.build()?;
    /// assert!(app.resolve::<Cache>()?.is_warm.load(SeqCst));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("IInitializable"))]
    pub fn on_create(
        self,
        hook: impl Fn(&T) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let hook = SyncHook(self.restore, move |service: &T, _| hook(service));
        self.descriptor.add_hook(HookTiming::Create, Box::new(hook));
        self
    }

    /// Adds a hook that resets a [pooled](Self::pooled) instance just before the instance is reused.
    ///
    /// If the hook returns an error, the error is logged, the instance is disposed, and the caller gets another
    /// instance.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Mutex;
    /// #[derive(Default)]
    /// struct Buffer(Mutex<Vec<u8>>);
    ///
    /// let mut services = Container::builder();
    /// services.register(Buffer::default).pooled(4).on_recycle(|buffer| {
    ///     buffer.0.lock().unwrap().clear();
    ///     Ok(())
    /// });
    ///
    /// let app = services.build()?;
    /// app.resolve::<Buffer>()?.0.lock().unwrap().push(1);
    /// assert!(app.resolve::<Buffer>()?.0.lock().unwrap().is_empty());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("IRecyclable"))]
    pub fn on_recycle(
        self,
        hook: impl Fn(&T) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let hook = SyncHook(self.restore, move |service: &T, _| hook(service));
        self.descriptor.add_hook(HookTiming::Recycle, Box::new(hook));
        self
    }

    /// Adds a hook that cleans up an instance when the scope or container that owns the instance is closed or
    /// dropped.
    ///
    /// A service is disposed before its dependencies.
    ///
    /// A transient service (the default lifetime) with a dispose hook needs an owner that will run the hook. Either
    /// resolve the transient in a scope, or make it a dependency of a long-lived service such as a singleton.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    /// #[derive(Default)]
    /// struct Journal {
    ///     is_flushed: AtomicBool,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(Journal::default).singleton().on_dispose(|journal| {
    ///     journal.is_flushed.store(true, SeqCst);
    ///     Ok(())
    /// });
    ///
    /// let app = services.build()?;
    /// let journal = app.resolve::<Journal>()?;
    /// app.close()?;
    /// assert!(journal.is_flushed.load(SeqCst));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("IDisposable"))]
    pub fn on_dispose(
        self,
        hook: impl Fn(&T) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let hook = SyncHook(self.restore, move |service: &T, _| hook(service));
        self.descriptor.add_hook(HookTiming::dispose(false), Box::new(hook));
        self
    }

    /// Adds a hook that cleans up an instance when its scope or container ends, and that is told whether the work
    /// succeeded.
    ///
    /// The hook receives the [`Outcome`], so a transaction can use the hook to choose between a commit and a
    /// rollback.
    ///
    /// ```
    /// # use container::{Container, Outcome};
    /// # use std::sync::Mutex;
    /// struct Transaction(Mutex<&'static str>);
    ///
    /// impl Transaction {
    ///     fn finish(&self, outcome: Outcome) -> anyhow::Result<()> {
    ///         *self.0.lock().unwrap() = if outcome.is_success() { "committed" } else { "rolled back" };
    ///         Ok(())
    ///     }
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Transaction(Mutex::new("open"))).scoped().on_dispose_with(Transaction::finish);
    ///
    /// let app = services.build()?;
    /// let scope = app.scope();
    /// let transaction = scope.resolve::<Transaction>()?;
    /// scope.mark_failed();
    /// scope.close()?;
    /// assert_eq!(*transaction.0.lock().unwrap(), "rolled back");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn on_dispose_with(
        self,
        hook: impl Fn(&T, Outcome) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let hook = SyncHook(self.restore, hook);
        self.descriptor.add_outcome_hook(HookTiming::dispose(false), Box::new(hook));
        self
    }

    /// Adds an async hook that cleans up an instance when the scope or container that owns the instance is closed.
    ///
    /// Close that scope or container with an async call, such as `close_async` or `run_async`. The sync `close` returns
    /// [`AsyncRequired`](crate::ErrorKind::AsyncRequired). Dropping the scope or container skips the hook and logs a
    /// warning.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// # use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    /// #[derive(Default)]
    /// struct Pool {
    ///     is_closed: AtomicBool,
    /// }
    ///
    /// impl Pool {
    ///     async fn close(self: Arc<Self>) -> anyhow::Result<()> {
    ///         self.is_closed.store(true, SeqCst);
    ///         Ok(())
    ///     }
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register(Pool::default).singleton().on_dispose_async(Pool::close);
    ///
    /// let app = services.build()?;
    /// let pool = app.resolve::<Pool>()?;
    /// app.close_async().await?;
    /// assert!(pool.is_closed.load(SeqCst));
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    #[doc(alias("IAsyncDisposable"))]
    pub fn on_dispose_async<F>(self, hook: impl Fn(Arc<T>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        let hook = AsyncHook(self.restore, move |service, _| hook(service));
        self.descriptor.add_hook(HookTiming::dispose(true), Box::new(hook));
        self
    }

    /// Adds an async hook that cleans up an instance when its scope or container is closed, and that is told whether
    /// the work succeeded.
    ///
    /// The hook receives the [`Outcome`], so a transaction can use the hook to choose between a commit and a rollback.
    /// Close the scope or container with an async call, such as `close_async` or `run_async`.
    ///
    /// ```
    /// # use container::{Container, Outcome};
    /// # use std::sync::{Arc, Mutex};
    /// struct Transaction(Mutex<&'static str>);
    ///
    /// impl Transaction {
    ///     async fn finish(self: Arc<Self>, outcome: Outcome) -> anyhow::Result<()> {
    ///         *self.0.lock().unwrap() = if outcome.is_success() { "committed" } else { "rolled back" };
    ///         Ok(())
    ///     }
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register(|| Transaction(Mutex::new("open"))).scoped().on_dispose_async_with(Transaction::finish);
    ///
    /// let app = services.build()?;
    /// let scope = app.scope();
    /// let transaction = scope.resolve::<Transaction>()?;
    /// scope.close_async().await?;
    /// assert_eq!(*transaction.0.lock().unwrap(), "committed");
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    pub fn on_dispose_async_with<F>(
        self,
        hook: impl Fn(Arc<T>, Outcome) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        let hook = AsyncHook(self.restore, hook);
        self.descriptor.add_outcome_hook(HookTiming::dispose(true), Box::new(hook));
        self
    }

    /// Adds a hook that runs only after the instance's scope has ended successfully, for example to send mail after a
    /// commit.
    ///
    /// The hook runs once all the scope's dispose hooks have succeeded with the outcome
    /// [`Success`](Outcome::Success), regardless of the order in which the services were built. It runs even if the
    /// caller has been cancelled in the meantime. An error from the hook is logged, and does not change the result of
    /// the work.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    /// struct Transaction;
    /// struct Outbox;
    /// static IS_SENT: AtomicBool = AtomicBool::new(false);
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Transaction).scoped().on_dispose(|_| anyhow::bail!("the commit failed"));
    /// services.register(|| Outbox).scoped().after_success(|_| {
    ///     IS_SENT.store(true, SeqCst);
    ///     Ok(())
    /// });
    /// let app = services.build()?;
    ///
    /// let result = app.scope().run(|scope| {
    ///     scope.resolve::<Transaction>()?;
    ///     scope.resolve::<Outbox>()
    /// });
    /// assert!(result.is_err());
    /// assert!(!IS_SENT.load(SeqCst));
    ///
    /// app.scope().run(|scope| scope.resolve::<Outbox>())?;
    /// assert!(IS_SENT.load(SeqCst));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn after_success(
        self,
        hook: impl Fn(&T) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let hook = SyncHook(self.restore, move |service: &T, _| hook(service));
        self.descriptor.add_hook(HookTiming::after_success(false), Box::new(hook));
        self
    }

    /// Adds an async hook that runs only after the instance's scope has ended successfully, for example to send mail
    /// after a commit.
    ///
    /// The hook runs once all the scope's dispose hooks have succeeded with the outcome
    /// [`Success`](Outcome::Success). End the scope with `close_async` or `run_async`. An error from the hook is
    /// logged, and does not change the result of the work.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// # use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    /// #[derive(Default)]
    /// struct Outbox {
    ///     is_sent: AtomicBool,
    /// }
    ///
    /// impl Outbox {
    ///     async fn send(self: Arc<Self>) -> anyhow::Result<()> {
    ///         self.is_sent.store(true, SeqCst);
    ///         Ok(())
    ///     }
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register(Outbox::default).scoped().after_success_async(Outbox::send);
    ///
    /// let app = services.build()?;
    /// let scope = app.scope();
    /// let outbox = scope.resolve::<Outbox>()?;
    /// scope.close_async().await?;
    /// assert!(outbox.is_sent.load(SeqCst));
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    pub fn after_success_async<F>(self, hook: impl Fn(Arc<T>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        let hook = AsyncHook(self.restore, move |service, _| hook(service));
        self.descriptor.add_hook(HookTiming::after_success(true), Box::new(hook));
        self
    }

    /// Gives this singleton a background task, which [`Container::run`](crate::Container::run) starts and later asks
    /// to stop.
    ///
    /// The task is usually a method that works until its [`Stop`] is requested. If the task returns an error or
    /// panics, the application shuts down. If the task returns `Ok`, the application keeps running without it.
    ///
    /// ```
    /// # use container::{Container, Stop};
    /// # use std::sync::Arc;
    /// # use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    /// #[derive(Default)]
    /// struct Worker {
    ///     has_stopped: AtomicBool,
    /// }
    ///
    /// impl Worker {
    ///     async fn work(self: Arc<Self>, stop: Stop) -> anyhow::Result<()> {
    ///         stop.requested().await;
    ///         self.has_stopped.store(true, SeqCst);
    ///         Ok(())
    ///     }
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register(Worker::default).singleton().task(Worker::work);
    ///
    /// let app = services.build()?;
    /// let worker = app.resolve::<Worker>()?;
    /// // A real application passes a future that waits for a signal. This future is ready at once.
    /// app.run(async {}).await?;
    /// assert!(worker.has_stopped.load(SeqCst));
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    #[doc(alias("AddHostedService", "BackgroundService"))]
    pub fn task<F>(self, task: impl Fn(Arc<T>, Stop) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        self.descriptor.add_task(Box::new(TaskFunction(self.restore, task)));
        self
    }
}

// These methods are not generic, so they are compiled once and not for each of the user's types.
impl Descriptor {
    /// Adds a lifecycle hook to this registration, to run at the given `moment`. Also updates the registration's hook
    /// counts, which `build` reads when it checks the registrations.
    fn add_hook(&mut self, moment: HookTiming, hook: Box<dyn Hook>) {
        self.recipe().hooks.add(moment, hook.into());
        self.hooks = self.recipe().hooks.counts();
    }

    /// Adds a dispose hook that receives the [`Outcome`].
    fn add_outcome_hook(&mut self, moment: HookTiming, hook: Box<dyn Hook>) {
        self.recipe().hooks.reads_outcome = true;
        self.add_hook(moment, hook);
    }

    fn add_task(&mut self, task: Box<dyn TaskFn>) {
        self.recipe().hooks.tasks.push(task.into());
        self.hooks.tasks += 1;
    }
}
