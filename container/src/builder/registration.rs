use std::any::{Any, type_name};
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::declare::{Choice, Entry, Setting, Site};
use crate::engine::{Hooks, Recipe, View};
use crate::key::{Service, Type};
use crate::lifetime::{Lifetime, Outcome};
use crate::stop::Stop;
use crate::storage::{Erasure, HookRun};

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
/// let sword = services.build()?.resolve_named::<dyn Weapon>("sword")?;
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct Registration<'a, T: ?Sized> {
    pub(super) entry: &'a mut Entry,
    /// A `&'static Erasure<T>`. Naming that type here would ask more of `T` than users' code does.
    erasure: &'static (dyn Any + Send + Sync),
    product: PhantomData<Arc<T>>,
}

/// Lifetimes. See [`Lifetime`] for who owns each and what it may depend on.
impl<T: ?Sized + Service> Registration<'_, T> {
    /// A new instance every time. This is the default.
    pub fn transient(self) -> Self {
        self.set(Setting::Lifetime(Lifetime::Transient))
    }

    /// One instance for the container, built on first use.
    pub fn singleton(self) -> Self {
        self.set(Setting::Lifetime(Lifetime::Singleton))
    }

    /// One instance for each [`Scope`](crate::Scope).
    pub fn scoped(self) -> Self {
        self.set(Setting::Lifetime(Lifetime::Scoped))
    }

    /// One instance for each thread, released when the thread or the container ends.
    pub fn per_thread(self) -> Self {
        self.set(Setting::Lifetime(Lifetime::PerThread))
    }

    /// One instance within one top-level resolve.
    pub fn per_resolve(self) -> Self {
        self.set(Setting::Lifetime(Lifetime::PerResolve))
    }

    /// An instance is reused once nobody else holds it. Up to `max` are kept; when all are in use
    /// another is built, so a resolve never waits for one.
    pub fn pooled(self, max: usize) -> Self {
        self.set(Setting::Lifetime(Lifetime::Pooled { max }))
    }

    /// Builds this singleton in `build`, or in [`start`](crate::Container::start) if it needs
    /// awaiting, rather than on first use.
    pub fn eager(self) -> Self {
        self.set(Setting::Eager)
    }
}

/// What it is offered as, and what it takes.
impl<T: ?Sized + Service> Registration<'_, T> {
    /// Offers the service as `I`; write the closure as `|it| it`. Repeat it for more traits: all of
    /// them share one instance. `T` itself is then hidden, unless [`as_self`](Self::as_self).
    pub fn implements<I: ?Sized + Service>(
        self,
        cast: impl Fn(Arc<T>) -> Arc<I> + Send + Sync + 'static,
    ) -> Self {
        let view = Arc::new(View::new(self.erasure(), cast));
        self.set(Setting::Implements(Type::of::<I>(), view))
    }

    /// Offers `T` itself as well as the traits it [`implements`](Self::implements).
    #[allow(clippy::wrong_self_convention, reason = "an option, not a conversion")]
    pub fn as_self(self) -> Self {
        self.set(Setting::AsSelf)
    }

    /// Names the registration. Names are case-sensitive, and each type has its own.
    pub fn named(self, name: impl AsRef<str>) -> Self {
        self.set(Setting::Name(name.as_ref().into()))
    }

    /// Makes this the one to use when there are several and none is
    /// [selected](crate::Builder::select).
    #[allow(clippy::wrong_self_convention, reason = "an option, not a conversion")]
    pub fn as_default(self) -> Self {
        self.set(Setting::Default)
    }

    /// Makes this a fallback, which yields to any other registration of the same type and name,
    /// earlier or later. Of several fallbacks, the first stays.
    pub fn if_absent(self) -> Self {
        self.set(Setting::Fallback)
    }

    /// Takes the place of the registration with this name or, without a name, of the default one,
    /// including its name and its position in collections. Decorators still apply. Replacing
    /// nothing at all is a [`Missing`](crate::ErrorKind::Missing) problem.
    pub fn replacing(self) -> Self {
        self.set(Setting::Replacing)
    }

    /// Gives this constructor the `D` with this name, wherever it takes one `D`.
    pub fn using<D: ?Sized + Service>(self, name: impl AsRef<str>) -> Self {
        self.set(Setting::Using(Type::of::<D>(), name.as_ref().into()))
    }

    /// Gives one dependency of this constructor the service with this name, and wins over
    /// [`using`](Self::using). Positions count dependencies from 0: a factory's run-time argument
    /// is not counted, and each member of a tuple is.
    pub fn using_at(self, position: usize, name: impl AsRef<str>) -> Self {
        self.set(Setting::UsingAt(position, name.as_ref().into()))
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
    /// assert_eq!(services.build()?.resolve::<Shown>()?.to_string(), "one");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn flatten(mut self) -> Registration<'a, I> {
        let Some(erasure) = self.erasure().flattened() else {
            return Registration::new(self.entry, Erasure::NESTED).set(Setting::FlattenedTooOften);
        };
        self.recipe().read_as(erasure);
        self.entry.product.service = Type::of::<I>();
        Registration::new(self.entry, erasure)
    }
}

/// Hooks and tasks.
impl<T: ?Sized + Service> Registration<'_, T> {
    /// Runs after construction. If it fails, so does the resolve, and the instance is dropped
    /// without being cached or disposed.
    pub fn on_create(
        self,
        hook: impl Fn(&T) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let borrow = self.erasure().borrow;
        self.add_hook(|hooks| hooks.create.push(Arc::new(move |it| hook(borrow(it)))))
    }

    /// Runs before a [pooled](Self::pooled) instance is reused. If it fails, the failure is logged,
    /// that instance is disposed, and the caller gets another.
    pub fn on_recycle(
        self,
        hook: impl Fn(&T) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let borrow = self.erasure().borrow;
        self.add_hook(|hooks| hooks.recycle.push(Arc::new(move |it| hook(borrow(it)))))
    }

    /// Runs when the scope or container that owns the instance closes. A transient with a dispose
    /// hook needs an owner: a scope, or a singleton that holds it.
    pub fn on_dispose(
        self,
        hook: impl Fn(&T) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.on_dispose_with(move |it, _| hook(it))
    }

    /// [`on_dispose`](Self::on_dispose) for a hook that learns how its owner ended. See [`Outcome`]
    /// for an example.
    pub fn on_dispose_with(
        self,
        hook: impl Fn(&T, Outcome) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        let borrow = self.erasure().borrow;
        let start = move |it, outcome| HookRun::Finished(hook(borrow(&it), outcome));
        self.add_hook(|hooks| hooks.add_dispose(false, start))
    }

    /// [`on_dispose`](Self::on_dispose) for a hook that awaits. Only `close_async` runs it.
    pub fn on_dispose_async<F>(self, hook: impl Fn(Arc<T>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        self.on_dispose_async_with(move |it, _| hook(it))
    }

    /// [`on_dispose_with`](Self::on_dispose_with) for a hook that awaits.
    pub fn on_dispose_async_with<F>(
        self,
        hook: impl Fn(Arc<T>, Outcome) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        let restore = self.erasure().restore;
        let start = move |it, outcome| HookRun::Started(Box::pin(hook(restore(it), outcome)));
        self.add_hook(|hooks| hooks.add_dispose(true, start))
    }

    /// Gives this singleton a background task, which [`Container::run`](crate::Container::run) starts
    /// and stops. Usually it is a method: `async fn work(self: Arc<Self>, stop: Stop)`. If it fails
    /// or panics, the application shuts down; if it returns `Ok`, it just ends.
    pub fn task<F>(self, task: impl Fn(Arc<T>, Stop) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = anyhow::Result<()>> + Send + 'static,
    {
        let restore = self.erasure().restore;
        self.add_hook(|hooks| {
            hooks.tasks.push(Arc::new(move |it, stop| Box::pin(task(restore(it), stop))));
        })
    }
}

impl<'a, T: ?Sized + Service> Registration<'a, T> {
    pub(super) fn new(entry: &'a mut Entry, erasure: &'static Erasure<T>) -> Self {
        Self { entry, erasure, product: PhantomData }
    }

    /// Turns the options so far into ones that later options override.
    pub(super) fn into_preset(self, site: Site) -> Self {
        self.entry.site = site;
        self.entry.options.iter_mut().flatten().for_each(|choice| choice.preset = true);
        self
    }

    fn set(self, setting: Setting) -> Self {
        self.entry.options.get_or_insert_default().push(Choice { setting, preset: false });
        self
    }

    fn erasure(&self) -> &'static Erasure<T> {
        self.erasure.downcast_ref().expect("the erasure of a `T`")
    }

    fn recipe(&mut self) -> &mut Recipe {
        let recipe = Arc::get_mut(&mut self.entry.recipe).and_then(|it| it.downcast_mut());
        recipe.expect("a new recipe is not shared")
    }

    fn add_hook(mut self, add: impl FnOnce(&mut Hooks)) -> Self {
        add(&mut self.recipe().hooks);
        self.entry.hooks = self.recipe().hooks.counts();
        self
    }
}

impl<T: ?Sized> fmt::Debug for Registration<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registration").field("service", &type_name::<T>()).finish_non_exhaustive()
    }
}
