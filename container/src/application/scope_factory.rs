//! The [`ScopeFactory`] handle, which lets a long-lived service open a scope for each job.

use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::scope_factory_inner::{
    FactoryContainer, ScopeFactoryInner, resolve_service, resolve_service_async,
};
use crate::engine::construction::arguments::Arguments;
use crate::engine::construction::provider::OutParam;
use crate::engine::lifecycle::work::DetachOnDrop;
use crate::engine::owners::scope_state::Role;
use crate::error::{Error, Result};
use crate::handles::Handle;
use crate::key::{Service, Type};
use crate::registrations::{Cardinality, Form, Shape};
use crate::resolve::{Container, Scope, Unit, run_unit};
use crate::typed::{ResolveAsync, dependency, into_service, new_out_param};

/// A dependency that opens a new scope for each job, so that a long-lived service can use scoped services.
///
/// A singleton such as a worker cannot depend on a scoped service such as a transaction. The worker takes a
/// `ScopeFactory<T>` instead, where `T` is the service that each job needs. `build()` checks that `T` and its
/// dependencies are registered.
///
/// ```
/// use container::{Container, ScopeFactory};
/// use std::sync::Arc;
///
/// struct Message {
///     text: String,
/// }
///
/// struct Job {
///     message: Arc<Message>,
/// }
///
/// let mut services = Container::builder();
/// services.scope_input::<Message>();
/// services.register(|message| Job { message }).scoped();
/// let app = services.build()?;
///
/// let jobs = app.get::<ScopeFactory<Job>>()?;
/// let message = Arc::new(Message { text: "hello".into() });
/// let length = jobs.with(message).run(|job| anyhow::Ok(job.message.text.len()))?;
/// assert_eq!(length, 5);
/// # Ok::<(), anyhow::Error>(())
/// ```
///
/// The scopes belong directly to the container that supplied the factory. They are never nested in the scope of the
/// service that uses the factory, so a job can outlive the request that started it. During a shutdown,
/// [`Container::run`] waits for these scopes to close before it closes the container.
///
/// A `ScopeFactory` without a type parameter has only the methods [`open`](Self::open) and [`with`](Self::with).
/// `build()` cannot check the services that you resolve from its scopes.
#[doc(alias("IServiceScopeFactory"))]
pub struct ScopeFactory<T: ?Sized = dyn NoService> {
    pub(crate) inner: ScopeFactoryInner,
    service: PhantomData<fn() -> Arc<T>>,
}

/// The default type parameter of [`ScopeFactory`], for a factory that only opens scopes and resolves no service.
///
/// `dyn NoService` is not `Send`, so it is not a [`Service`], and the compiler rejects `run` on such a factory.
pub trait NoService {}

/// The bound on the `T` of a [`ScopeFactory`] whose `run` method you call. Every [`Service`] implements this trait.
///
/// The trait exists only to improve a compiler error. If you write `ScopeFactory` without a `T`, then `T` defaults to a
/// placeholder that is not a service. A call of `run` then fails this bound, and the error says what to write instead.
#[diagnostic::on_unimplemented(
    message = "this `ScopeFactory` has no service to give to the work",
    label = "only a `ScopeFactory<T>` can run work on a `T`",
    note = "open a scope first, and run the work in that: `scopes.open()?.run(|scope| ...)`, or `scopes.open()?.run_async(|scope| ...)`",
    note = "or take a `ScopeFactory<T>`, where `T` is the service that the work needs"
)]
pub trait UnitService: Service {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized + Service> UnitService for T {}

/// # Running work in a new scope
///
/// These methods open a new scope for a job, or provide values to the scopes that the factory opens.
impl<T: ?Sized> ScopeFactory<T> {
    /// Opens a scope, resolves a `T` in that scope, passes the `T` to `work`, and closes the scope.
    ///
    /// The scope's dispose hooks receive [`Success`](crate::Outcome::Success) if `work` returns `Ok`, and
    /// [`Failed`](crate::Outcome::Failed) if it returns `Err`. If `work` panics, the hooks receive
    /// [`Panicked`](crate::Outcome::Panicked), and the panic then continues.
    ///
    /// ```
    /// # use container::{Container, ScopeFactory};
    /// # use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    /// struct Transaction;
    /// static COMMITS: AtomicUsize = AtomicUsize::new(0);
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Transaction).scoped().on_dispose_with(|_, outcome| {
    ///     if outcome.is_success() {
    ///         COMMITS.fetch_add(1, SeqCst);
    ///     }
    ///     Ok(())
    /// });
    /// let app = services.build()?;
    ///
    /// let transactions = app.get::<ScopeFactory<Transaction>>()?;
    /// let order_id = transactions.run(|_transaction| anyhow::Ok(17))?;
    /// assert_eq!(order_id, 17);
    /// assert_eq!(COMMITS.load(SeqCst), 1);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Returns the first error from opening the scope, resolving the `T`, running `work` or closing the scope. For
    /// example, opening fails with `Closed` if the container has begun to close, and closing fails if a hook cannot
    /// commit.
    ///
    /// If the scope has async dispose hooks, closing fails with `AsyncRequired`, and the container later runs those
    /// hooks with the outcome `Failed`. Use [`run_async`](Self::run_async) for such a scope.
    pub fn run<R, E: From<Error>>(&self, work: impl FnOnce(Arc<T>) -> Result<R, E>) -> Result<R, E>
    where
        T: UnitService,
    {
        let scope = self.inner.open(Role::OfFactory)?;
        // The guard closes the scope if a constructor or `work` panics.
        let guard = DetachOnDrop::begin(&scope.state);
        let mut out = None;
        let resolved = resolve_service(
            &scope,
            self.inner.binding_id,
            OutParam { own: &mut out, new: new_out_param::<T> },
        );
        // A failed resolve must also reach `end`, so that the hooks receive the outcome `Failed`.
        let result = match into_service(resolved, out) {
            Ok(service) => work(service),
            Err(error) => Err(error.into()),
        };
        guard.end(result)
    }

    /// Opens a scope, and returns a future that resolves a `T` in that scope, awaits `work`, and closes the scope.
    ///
    /// The future also awaits async constructors and async dispose hooks. The hooks receive
    /// [`Success`](crate::Outcome::Success) if `work` returns `Ok`, [`Failed`](crate::Outcome::Failed) if it returns
    /// `Err`, and [`Panicked`](crate::Outcome::Panicked) if it panics. If the future is dropped before `work` ends, the
    /// container runs the hooks in the background with [`Dropped`](crate::Outcome::Dropped).
    ///
    /// This call opens the scope at once, before the future is polled. [`Container::run`] therefore waits even for a
    /// future that has only just been spawned.
    ///
    /// ```
    /// # use container::{Container, ScopeFactory};
    /// struct Outbox;
    ///
    /// impl Outbox {
    ///     async fn send_all(&self) -> anyhow::Result<usize> {
    ///         Ok(3)
    ///     }
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register(|| Outbox).scoped();
    /// let app = services.build()?;
    ///
    /// let outboxes = app.get::<ScopeFactory<Outbox>>()?;
    /// let sent = outboxes.run_async(|outbox| async move { outbox.send_all().await }).await?;
    /// assert_eq!(sent, 3);
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// Returns the first error from opening the scope, resolving the `T`, running `work` or closing the scope. The error
    /// is `Closed` if the container has begun to close, or if a shutdown cancels the work.
    pub fn run_async<R, E, W, F>(
        &self,
        work: W,
    ) -> impl Future<Output = Result<R, E>> + use<T, R, E, W, F>
    where
        T: UnitService,
        W: FnOnce(Arc<T>) -> F,
        F: Future<Output = Result<R, E>>,
        E: From<Error>,
    {
        let binding_id = self.inner.binding_id;
        let unit = self.inner.open(Role::OfFactory).map(Unit::new);
        run_unit(unit, move |scope| async move {
            let service =
                ResolveAsync(resolve_service_async(&scope, binding_id), PhantomData).await?;
            work(service).await
        })
    }

    /// Returns a copy of the factory that provides `input` to every scope that the copy opens, so that the scope's
    /// services can depend on the value. The type `I` must be declared as a [scope input](crate::Builder::scope_input).
    /// The value replaces any earlier input of the same type.
    ///
    /// ```
    /// # use container::{Container, ScopeFactory};
    /// # use std::sync::Arc;
    /// struct Tenant {
    ///     name: &'static str,
    /// }
    ///
    /// struct Billing {
    ///     tenant: Arc<Tenant>,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.scope_input::<Tenant>();
    /// services.register(|tenant| Billing { tenant }).scoped();
    /// let app = services.build()?;
    ///
    /// let for_acme = app.get::<ScopeFactory<Billing>>()?.with(Arc::new(Tenant { name: "Acme" }));
    /// assert_eq!(for_acme.run(|billing| anyhow::Ok(billing.tenant.name))?, "Acme");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[must_use]
    pub fn with<I: ?Sized + Service>(&self, input: Arc<I>) -> Self {
        let inner = self.inner.with_input(const { Type::of::<I>() }, Arc::new(input));
        Self { inner, service: PhantomData }
    }

    /// Opens a scope and returns it. You must close that scope yourself, and [`Container::run`] waits for you to do so.
    ///
    /// ```
    /// # use container::{Container, ScopeFactory};
    /// # use std::sync::Arc;
    /// struct Session;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Session).scoped();
    /// let app = services.build()?;
    ///
    /// let scope = app.get::<ScopeFactory>()?.open()?;
    /// assert!(Arc::ptr_eq(&scope.resolve::<Session>()?, &scope.resolve::<Session>()?));
    /// scope.close()?;
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Returns `Closed` if the container has begun to close or is gone. Returns `Missing` if a value that was passed to
    /// [`with`](Self::with) is not declared as a scope input.
    pub fn open(&self) -> Result<Scope> {
        self.inner.open(Role::OfFactory)
    }
}

/// # Creating a `ScopeFactory` from a container
///
/// The function in this block creates a `ScopeFactory` for code that has a `Container`, and so does not receive the
/// factory as a dependency.
impl ScopeFactory {
    /// Creates a factory that opens scopes in `container`. Unlike a factory that is injected as a dependency, this
    /// factory keeps its container alive.
    ///
    /// ```
    /// # use container::{Container, ScopeFactory};
    /// struct Session {
    ///     user: &'static str,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Session { user: "guest" }).scoped();
    ///
    /// let scopes = ScopeFactory::from_container(services.build()?);
    /// let user = scopes.open()?.run(|scope| anyhow::Ok(scope.resolve::<Session>()?.user))?;
    /// assert_eq!(user, "guest");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn from_container(container: Container) -> Self {
        let inner = ScopeFactoryInner::new(FactoryContainer::Given(container), None);
        Self { inner, service: PhantomData }
    }
}

/// # Creating a `ScopeFactory` for a unit test
///
/// These functions create a `ScopeFactory` from a value or a closure, so that a test does not have to build a
/// container.
impl<T: ?Sized + Service> ScopeFactory<T> {
    /// Creates a factory that passes the same `value` to every job. Use this function to test a service without a
    /// container.
    ///
    /// ```
    /// # use container::ScopeFactory;
    /// # use std::sync::Arc;
    /// struct Outbox {
    ///     pending: usize,
    /// }
    ///
    /// let outboxes = ScopeFactory::from_value(Arc::new(Outbox { pending: 3 }));
    /// assert_eq!(outboxes.run(|outbox| anyhow::Ok(outbox.pending))?, 3);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn from_value(value: Arc<T>) -> Self {
        Self::from_fn(move || Ok(value.clone()))
    }

    /// Creates a factory that needs no container, for testing code that takes a `ScopeFactory<T>`. Each call of `run`
    /// or `run_async` gets its `T` by calling `create`. The factory ignores any value that is passed to
    /// [`with`](Self::with).
    ///
    /// ```
    /// # use container::ScopeFactory;
    /// # use std::sync::Arc;
    /// struct Transaction;
    ///
    /// let transactions = ScopeFactory::from_fn(|| Ok(Arc::new(Transaction)));
    /// let first = transactions.run(anyhow::Ok)?;
    /// let second = transactions.run(anyhow::Ok)?;
    /// assert!(!Arc::ptr_eq(&first, &second));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn from_fn(create: impl Fn() -> anyhow::Result<Arc<T>> + Send + Sync + 'static) -> Self {
        // `open` has to return a real `Scope`, so the factory needs a container of its own.
        let mut services = Container::builder();
        services.delegate(move |_| create()).scoped();
        let container = services.build().expect("a single delegate is a valid wiring");
        // The delegate is the container's only binding, so its id is 0.
        let inner = ScopeFactoryInner::new(FactoryContainer::Standalone(container), Some(0));
        Self { inner, service: PhantomData }
    }
}

impl<T: ?Sized + Service> Handle for ScopeFactory<T> {
    const DEPENDENCY: Shape = Shape::of::<T, ()>(Form::ScopeFactory, Cardinality::One);

    fn new(arguments: &Arguments<'_>, binding_id: usize) -> Self {
        let inner = ScopeFactoryInner::linked(arguments.context, Some(binding_id));
        Self { inner, service: PhantomData }
    }
}

dependency!(
    [T: ?Sized + Service] ScopeFactory<T>: Self::DEPENDENCY,
    |arguments| {
        let binding_id = arguments.handles()[0];
        Some(Self::new(arguments, binding_id))
    }
);

dependency!(
    [] ScopeFactory: Shape::of::<dyn NoService, ()>(Form::ScopeFactory, Cardinality::Undeclared),
    |arguments| {
        // This call advances `arguments` past the parameter. A factory without a `T` needs no binding id.
        arguments.handles();
        let inner = ScopeFactoryInner::linked(arguments.context, None);
        Some(Self { inner, service: PhantomData })
    }
);

impl<T: ?Sized> Clone for ScopeFactory<T> {
    fn clone(&self) -> Self {
        Self { inner: self.inner.clone(), service: PhantomData }
    }
}

impl<T: ?Sized> fmt::Debug for ScopeFactory<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.inner.binding_id {
            Some(_) => write!(f, "ScopeFactory<{}>", type_name::<T>()),
            None => f.write_str("ScopeFactory"),
        }
    }
}
