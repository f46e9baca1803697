use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::engine::{Cast, Hook, Moment, NewPlace, OwnCast, Put, Recipe, Task};
use crate::key::{Service, Type};
use crate::lifetime::{Lifetime, Outcome};
use crate::registrations::{Choice, Entry, Setting, Site};
use crate::stop::Stop;
use crate::storage::Instance;
use crate::typed::{AsyncHook, Erasure, Restore, SyncHook, TaskFunction, UserCast, new_place};

/// The options of one registration. They chain in any order, and there is no final call.
///
/// An option that cannot apply, or that contradicts another, is an
/// [`InvalidOption`](crate::ErrorKind::InvalidOption) problem in `build`. Hooks of one sort add
/// up, and run in the order they were chained.
///
/// ```
/// # use container::Container;
/// trait Weapon: Send + Sync {}
/// struct Sword;
/// impl Weapon for Sword {}
///
/// let mut services = Container::builder();
/// services.register(|| Sword).implements::<dyn Weapon>(|it| it).named("sword").singleton();
/// let app = services.build()?;
/// let sword = app.resolve_named::<dyn Weapon>("sword")?;
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct Registration<'a, T: ?Sized> {
    pub(super) entry: &'a mut Entry,
    pub(super) restore: Restore<T>,
    pub(super) product: PhantomData<Arc<T>>,
}

/// Lifetimes. See [`Lifetime`] for who owns each and what it may depend on.
impl<T: ?Sized + Service> Registration<'_, T> {
    /// A new instance every time. This is the default.
    #[doc(alias("AsTransient", "AddTransient"))]
    pub fn transient(self) -> Self {
        self.entry.set_lifetime(Lifetime::Transient);
        self
    }

    /// One instance for the container, built on first use.
    #[doc(alias("AsSingleton", "AddSingleton"))]
    pub fn singleton(self) -> Self {
        self.entry.set_lifetime(Lifetime::Singleton);
        self
    }

    /// One instance for each [`Scope`](crate::Scope).
    #[doc(alias("AddScoped"))]
    pub fn scoped(self) -> Self {
        self.entry.set_lifetime(Lifetime::Scoped);
        self
    }

    /// One instance for each thread, released when the thread or the container ends.
    #[doc(alias("AsSingletonPerThread"))]
    pub fn per_thread(self) -> Self {
        self.entry.set_lifetime(Lifetime::PerThread);
        self
    }

    /// One instance within one top-level resolve.
    #[doc(alias("PerResolve"))]
    pub fn per_resolve(self) -> Self {
        self.entry.set_lifetime(Lifetime::PerResolve);
        self
    }

    /// An instance is reused once nobody else holds it. Up to `max` are kept; when all are in use
    /// another is built, so a resolve never waits for one.
    #[doc(alias("AsPooled"))]
    pub fn pooled(self, max: usize) -> Self {
        self.entry.set_lifetime(Lifetime::Pooled { max });
        self
    }

    /// Builds this singleton in `build`, or in [`start`](crate::Container::start) if it needs
    /// awaiting, rather than on first use.
    pub fn eager(self) -> Self {
        self.entry.set(Setting::Eager);
        self
    }
}

/// What it is offered as, and what it takes.
impl<T: ?Sized + Service> Registration<'_, T> {
    /// Offers the service as `I`; write the closure as `|it| it`. Repeat it for more traits: all of
    /// them share one instance. `T` itself is then hidden, unless [`as_self`](Self::as_self).
    ///
    /// `I` is the trait object, without its `Arc`. For an alias of `Arc<dyn Trait>`, use [`bind!`](crate::bind).
    pub fn implements<I: ?Sized + Service>(
        self,
        cast: impl Fn(Arc<T>) -> Arc<I> + Send + Sync + 'static,
    ) -> Self {
        let cast = Box::new(UserCast(self.restore, cast));
        self.entry.implement(const { Type::of::<I>() }, cast, new_place::<I>);
        self
    }

    /// Offers `T` itself as well as the traits it [`implements`](Self::implements).
    #[allow(clippy::wrong_self_convention, reason = "an option, not a conversion")]
    pub fn as_self(self) -> Self {
        self.entry.set(Setting::AsSelf);
        self
    }

    /// Names the registration. Names are case-sensitive, and each type has its own.
    #[doc(alias("AddKeyedSingleton", "AddKeyedScoped", "AddKeyedTransient", "keyed"))]
    pub fn named(self, name: impl AsRef<str>) -> Self {
        self.entry.set(Setting::Name(name.as_ref().into()));
        self
    }

    /// Makes this the one to use when there are several and none is
    /// [selected](crate::Builder::select).
    #[allow(clippy::wrong_self_convention, reason = "an option, not a conversion")]
    #[doc(alias("AsDefault"))]
    pub fn as_default(self) -> Self {
        self.entry.set(Setting::Default);
        self
    }

    /// Makes this a fallback, which yields to any other registration of the same type and name,
    /// earlier or later. Of several fallbacks, the first stays.
    #[doc(alias("TryAdd", "TryAddSingleton"))]
    pub fn if_absent(self) -> Self {
        self.entry.set(Setting::Fallback);
        self
    }

    /// Takes the place of the registration with this name or, without a name, of the default one,
    /// including its name and its position in collections. Decorators still apply. Replacing
    /// nothing at all is a [`Missing`](crate::ErrorKind::Missing) problem.
    pub fn replacing(self) -> Self {
        self.entry.set(Setting::Replacing);
        self
    }

    /// Gives this constructor the `D` with this name, wherever it takes one `D`.
    #[doc(alias("InjectConstructor", "FromKeyedServices"))]
    pub fn using<D: ?Sized + Service>(self, name: impl AsRef<str>) -> Self {
        self.entry.set(Setting::Using(Type::of::<D>(), name.as_ref().into()));
        self
    }

    /// Gives one dependency of this constructor the service with this name, and wins over
    /// [`using`](Self::using). Positions count dependencies from 0: a factory's run-time argument
    /// is not counted, and each member of a tuple is.
    pub fn using_at(self, position: usize, name: impl AsRef<str>) -> Self {
        self.entry.set(Setting::UsingAt(position, name.as_ref().into()));
        self
    }
}

impl<'a, I: ?Sized + Service> Registration<'a, Arc<I>> {
    /// Offers the `Arc<I>` that the constructor gives as an `I`. That makes a function which chooses
    /// an implementation a checked registration of the trait. Later options and hooks see the `I`.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::{fmt::Display, sync::Arc};
    /// type Shown = dyn Display + Send + Sync;
    ///
    /// fn pick(in_words: &bool) -> Arc<Shown> {
    ///     if *in_words { Arc::new("one") } else { Arc::new(1) }
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.instance(Arc::new(true));
    /// services.register(pick).flatten().singleton();
    /// let app = services.build()?;
    /// assert_eq!(app.resolve::<Shown>()?.to_string(), "one");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn flatten(self) -> Registration<'a, I> {
        let Erasure { restore, own_cast, holders, nesting } = match self.entry.recipe().nesting {
            0 => Erasure::<I>::NESTED,
            _ => Erasure::TWICE_NESTED,
        };
        self.entry.flatten(const { Type::of::<I>() }, own_cast, holders, nesting);
        Registration { entry: self.entry, restore, product: PhantomData }
    }
}

/// Hooks and tasks.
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

#[cfg(feature = "proxy")]
impl Registration<'_, ()> {
    /// Has it pass for a `product` that implements `service`. The cast makes the instances itself.
    pub(crate) fn disguise(self, product: Type, service: Type, cast: OwnCast) {
        self.entry.product.service = product;
        self.entry.set(Setting::Implements(service, Arc::new(Cast::Own(cast))));
    }
}

/// What the options do, in code that is not generic.
impl Entry {
    fn set(&mut self, setting: Setting) {
        self.options.get_or_insert_default().push(Choice { setting, preset: false });
    }

    fn set_lifetime(&mut self, lifetime: Lifetime) {
        self.set(Setting::Lifetime(lifetime));
    }

    /// Turns the options so far into ones that later options override.
    pub(super) fn make_options_presets(&mut self, site: Site) {
        self.site = site;
        self.options.iter_mut().flatten().for_each(|choice| choice.preset = true);
    }

    fn implement(&mut self, service: Type, function: Box<dyn Put>, new_place: NewPlace) {
        let cast = Cast::ByUser { function: function.into(), new_place };
        self.set(Setting::Implements(service, Arc::new(cast)));
    }

    /// The registration's own type becomes `service`. Hooks and casts from before go on reading it as they did.
    fn flatten(
        &mut self,
        service: Type,
        own_cast: OwnCast,
        holders: fn(&Instance) -> usize,
        nesting: u8,
    ) {
        let recipe = self.recipe();
        if recipe.nesting == nesting {
            return self.set(Setting::FlattenedTooOften);
        }
        (recipe.own_cast, recipe.holders, recipe.nesting) = (own_cast, holders, nesting);
        self.product.service = service;
    }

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

    fn recipe(&mut self) -> &mut Recipe {
        let recipe = Arc::get_mut(&mut self.recipe).and_then(|it| it.downcast_mut());
        recipe.expect("a new recipe is not shared")
    }
}

impl<T: ?Sized> fmt::Debug for Registration<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registration").field("service", &type_name::<T>()).finish_non_exhaustive()
    }
}
