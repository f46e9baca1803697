use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::scope_factory_inner::{OpensFrom, ScopeFactoryInner, serve, serve_async};
use crate::engine::construction::arguments::Arguments;
use crate::engine::lifecycle::work::DetachOnDrop;
use crate::engine::owners::scope_state::Role;
use crate::error::{Error, Result};
use crate::handles::{Handle, handle};
use crate::key::{Service, Type};
use crate::registrations::{Cardinality, Form, Shape};
use crate::resolve::{Container, Scope, Unit, run_unit};
use crate::typed::{ResolveAsync, dependency, into_service, out_param};

/// A dependency that opens scopes, so that a long-lived service can run units of work.
///
/// `T` may be scoped, and `build` checks that it exists. The scopes belong to the container that
/// built the holder, and never lie inside the holder's own scope, so they can outlast a request.
/// [`Container::run`] waits for them before it closes the container.
///
/// A `ScopeFactory` without a `T` only [opens](Self::open) scopes. Its needs are unseen, like a
/// delegate's.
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
#[doc(alias("IServiceScopeFactory"))]
pub struct ScopeFactory<T: ?Sized = dyn NoService> {
    pub(crate) inner: ScopeFactoryInner,
    service: PhantomData<fn() -> Arc<T>>,
}

/// The `T` of a scope factory that has none. Not being `Send`, it is no [`Service`].
pub trait NoService {}

/// The `T` of a `ScopeFactory` that has one: any [`Service`].
#[diagnostic::on_unimplemented(
    message = "this `ScopeFactory` has no service to give to the work",
    label = "only a `ScopeFactory<T>` can run work on a `T`",
    note = "open a scope first, and run the work in that: `scopes.open()?.run(|scope| ...)`, or `scopes.open()?.run_async(|scope| ...)`",
    note = "or take a `ScopeFactory<T>`, where `T` is the service that the work needs"
)]
pub trait UnitService: Service {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized + Service> UnitService for T {}

impl<T: ?Sized> ScopeFactory<T> {
    /// A copy that provides this input to each scope that it opens, in place of any earlier `I`.
    #[must_use]
    pub fn with<I: ?Sized + Service>(&self, input: Arc<I>) -> Self {
        Self {
            inner: self.inner.with(const { Type::of::<I>() }, Arc::new(input)),
            service: PhantomData,
        }
    }

    /// Opens a scope, which the caller is to close.
    ///
    /// # Errors
    /// `Closed` if the container has begun to close or is gone. `Missing` for an undeclared input.
    pub fn open(&self) -> Result<Scope> {
        self.inner.open(Role::OfFactory)
    }
}

impl ScopeFactory {
    /// A handle that opens scopes of this container, and keeps it alive.
    pub fn from_container(container: Container) -> Self {
        Self {
            inner: ScopeFactoryInner::new(OpensFrom::Given(container), None),
            service: PhantomData,
        }
    }
}

impl<T: ?Sized + Service> ScopeFactory<T> {
    /// A handle with no container, which gives this value to each unit of work.
    pub fn from_value(value: Arc<T>) -> Self {
        Self::from_fn(move || Ok(value.clone()))
    }

    /// A handle with no container, which calls `create` for each unit of work. It ignores inputs.
    pub fn from_fn(create: impl Fn() -> anyhow::Result<Arc<T>> + Send + Sync + 'static) -> Self {
        let mut services = Container::builder();
        services.delegate(move |_| create()).scoped();
        let container = services.build().expect("a lone delegate is a sound wiring");
        Self {
            inner: ScopeFactoryInner::new(OpensFrom::MadeUp(container), Some(0)),
            service: PhantomData,
        }
    }
}

impl<T: ?Sized> ScopeFactory<T> {
    /// Opens a scope, resolves the `T` there, and runs `work` as [`Scope::run`] does.
    ///
    /// # Errors
    /// Fails as [`open`](Self::open), [`Scope::resolve`] and [`Scope::run`] do.
    #[expect(clippy::question_mark, reason = "`?` is more functions to compile for each caller")]
    pub fn run<R, E: From<Error>>(&self, work: impl FnOnce(Arc<T>) -> Result<R, E>) -> Result<R, E>
    where
        T: UnitService,
    {
        let scope = match self.inner.open(Role::OfFactory) {
            Ok(scope) => scope,
            Err(error) => return Err(error.into()),
        };
        let (unit, mut out) = (DetachOnDrop::begin(&scope.state), None);
        unit.end(
            match into_service(serve(&scope, self.inner.binding_id, out_param!(out: T)), out) {
                Ok(service) => work(service),
                Err(error) => Err(error.into()),
            },
        )
    }

    /// Opens a scope, resolves the `T` there, and runs `work` as [`Scope::run_async`] does. The work
    /// counts from this call, so [`Container::run`] waits for a future that has only just been spawned.
    ///
    /// # Errors
    /// Fails as [`run`](Self::run) does.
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
        run_unit(self.inner.open(Role::OfFactory).map(Unit::new), move |scope| async move {
            match ResolveAsync(serve_async(&scope, binding_id), PhantomData).await {
                Ok(service) => work(service).await,
                Err(error) => Err(error.into()),
            }
        })
    }
}

handle!([T: ?Sized + Service] ScopeFactory<T>);

impl<T: ?Sized + Service> Handle for ScopeFactory<T> {
    const DEPENDENCY: Shape = Shape::of::<T, ()>(Form::ScopeFactory, Cardinality::One);

    fn new(arguments: &Arguments<'_>, binding_id: usize) -> Self {
        Self {
            inner: ScopeFactoryInner::linked(arguments.context, Some(binding_id)),
            service: PhantomData,
        }
    }
}

dependency!(
    [] ScopeFactory: Shape::of::<dyn NoService, ()>(Form::ScopeFactory, Cardinality::Undeclared),
    |arguments| {
        arguments.handles();
        Some(Self { inner: ScopeFactoryInner::linked(arguments.context, None), service: PhantomData })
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
