//! The options that attach hooks and background tasks to a service.

use std::sync::Arc;

use super::Registration;
use crate::engine::{Hook, Moment, Task};
use crate::key::Service;
use crate::lifetime::Outcome;
use crate::registrations::Entry;
use crate::stop::Stop;
use crate::typed::{AsyncHook, SyncHook, TaskFunction};

/// # Hooks and tasks
impl<T: ?Sized + Service> Registration<'_, T> {
    /// Runs after construction. If it fails, so does the resolve, and the instance is dropped
    /// without being cached or disposed.
    #[doc(alias("IInitializable"))]
    pub fn on_create(
        self,
        hook: impl Fn(&T) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let hook = SyncHook(self.restore, move |it: &T, _| hook(it));
        self.entry.add_hook(Moment::Create, Box::new(hook));
        self
    }

    /// Runs before a [pooled](Self::pooled) instance is reused. If it fails, the failure is logged,
    /// that instance is disposed, and the caller gets another.
    #[doc(alias("IRecyclable"))]
    pub fn on_recycle(
        self,
        hook: impl Fn(&T) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let hook = SyncHook(self.restore, move |it: &T, _| hook(it));
        self.entry.add_hook(Moment::Recycle, Box::new(hook));
        self
    }

    /// Runs when the scope or container that owns the instance closes. A transient with a dispose
    /// hook needs an owner: a scope, or a singleton that holds it.
    #[doc(alias("IDisposable"))]
    pub fn on_dispose(
        self,
        hook: impl Fn(&T) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let hook = SyncHook(self.restore, move |it: &T, _| hook(it));
        self.entry.add_hook(Moment::dispose(false), Box::new(hook));
        self
    }

    /// [`on_dispose`](Self::on_dispose) for a hook that learns how its owner ended. See [`Outcome`]
    /// for an example.
    pub fn on_dispose_with(
        self,
        hook: impl Fn(&T, Outcome) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let hook = SyncHook(self.restore, hook);
        self.entry.add_outcome_hook(Moment::dispose(false), Box::new(hook));
        self
    }

    /// [`on_dispose`](Self::on_dispose) for a hook that awaits. Only `close_async` runs it.
    #[doc(alias("IAsyncDisposable"))]
    pub fn on_dispose_async<F>(self, hook: impl Fn(Arc<T>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        let hook = AsyncHook(self.restore, move |it, _| hook(it));
        self.entry.add_hook(Moment::dispose(true), Box::new(hook));
        self
    }

    /// [`on_dispose_with`](Self::on_dispose_with) for a hook that awaits.
    pub fn on_dispose_async_with<F>(
        self,
        hook: impl Fn(Arc<T>, Outcome) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        let hook = AsyncHook(self.restore, hook);
        self.entry.add_outcome_hook(Moment::dispose(true), Box::new(hook));
        self
    }

    /// Runs once all the dispose hooks of the instance's scope have succeeded with
    /// [`Success`](Outcome::Success), in whatever order they were built, and even if the caller has been
    /// cancelled meanwhile. It is for what must not come before a commit, such as sending a message. Its
    /// error is logged, and changes no result.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::mpsc;
    /// struct Transaction;
    /// struct Mails;
    ///
    /// let (sender, sent) = mpsc::channel();
    /// let mut services = Container::builder();
    /// services.register(|| Transaction).scoped().on_dispose(|_| anyhow::bail!("the commit failed"));
    /// services.register(|_: &Transaction| Mails).scoped().after_success(move |_| Ok(sender.send(())?));
    ///
    /// let app = services.build()?;
    /// assert!(app.scope().run(|scope| scope.resolve::<Mails>()).is_err());
    /// assert!(sent.try_recv().is_err());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn after_success(
        self,
        hook: impl Fn(&T) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let hook = SyncHook(self.restore, move |it: &T, _| hook(it));
        self.entry.add_hook(Moment::after_success(false), Box::new(hook));
        self
    }

    /// [`after_success`](Self::after_success) for a hook that awaits. Its scope needs `close_async` or
    /// `run_async`.
    pub fn after_success_async<F>(self, hook: impl Fn(Arc<T>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        let hook = AsyncHook(self.restore, move |it, _| hook(it));
        self.entry.add_hook(Moment::after_success(true), Box::new(hook));
        self
    }

    /// Gives this singleton a background task, which [`Container::run`](crate::Container::run) starts
    /// and stops. Usually it is a method: `async fn work(self: Arc<Self>, stop: Stop)`. If it fails
    /// or panics, the application shuts down; if it returns `Ok`, it just ends.
    #[doc(alias("AddHostedService", "BackgroundService"))]
    pub fn task<F>(self, task: impl Fn(Arc<T>, Stop) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        self.entry.add_task(Box::new(TaskFunction(self.restore, task)));
        self
    }
}

// These methods are not generic, so they are compiled once and not for each of the user's types.
impl Entry {
    fn add_hook(&mut self, moment: Moment, hook: Box<dyn Hook>) {
        self.recipe().hooks.add(moment, hook.into());
        self.hooks = self.recipe().hooks.counts();
    }

    fn add_outcome_hook(&mut self, moment: Moment, hook: Box<dyn Hook>) {
        self.recipe().hooks.reads_outcome = true;
        self.add_hook(moment, hook);
    }

    fn add_task(&mut self, task: Box<dyn Task>) {
        self.recipe().hooks.tasks.push(task.into());
        self.hooks.tasks += 1;
    }
}
