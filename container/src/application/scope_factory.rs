use std::any::{TypeId, type_name};
use std::fmt;
use std::marker::PhantomData;
use std::sync::{Arc, Weak};

use crate::declare::{Form, Quantity, Shape};
use crate::engine::{Arguments, Context, PerResolve, Provider, Root, ScopeState};
use crate::error::{Error, Result};
use crate::handles::{Handle, handle};
use crate::key::Service;
use crate::resolve::{Container, Scope};
use crate::trail::faults;
use crate::typed::{dependency, unpack};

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
pub struct ScopeFactory<T: ?Sized = dyn NoService> {
    source: Source,
    offer_id: Option<usize>,
    inputs: Vec<(TypeId, Provide)>,
    service: PhantomData<fn() -> Arc<T>>,
}

/// The `T` of a scope factory that has none. Not being `Send`, it is no [`Service`].
pub trait NoService {}

#[derive(Clone)]
enum Source {
    Linked(Weak<Root>),
    Given(Container),
    /// A container that was made up for a unit test, and so declares no inputs.
    MadeUp(Container),
}

type Provide = Arc<dyn Fn(&Scope) -> Result<()> + Send + Sync>;

impl<T: ?Sized> ScopeFactory<T> {
    /// A copy that provides this input to each scope that it opens, in place of any earlier `I`.
    #[must_use]
    pub fn with<I: ?Sized + Service>(&self, input: Arc<I>) -> Self {
        let mut copy = self.clone();
        if !matches!(self.source, Source::MadeUp(_)) {
            copy.inputs.retain(|earlier| earlier.0 != TypeId::of::<I>());
            copy.inputs
                .push((TypeId::of::<I>(), Arc::new(move |scope| scope.provide(input.clone()))));
        }
        copy
    }

    /// Opens a scope, which the caller is to close.
    ///
    /// # Errors
    /// `Closed` if the container has begun to close or is gone. `Missing` for an undeclared input.
    pub fn open(&self) -> Result<Scope> {
        let root = match &self.source {
            Source::Linked(root) => {
                root.upgrade().ok_or_else(|| faults::owner_gone("ScopeFactory"))?
            }
            Source::Given(container) | Source::MadeUp(container) => container.root.clone(),
        };
        let purpose = self.offer_id.map(|it| root.plan.provider(it).producer.id);
        let scope = Scope::new(ScopeState::tracked(root, purpose)?);
        self.inputs.iter().try_for_each(|(_, provide)| provide(&scope))?;
        Ok(scope)
    }

    fn from_source(source: Source, offer_id: Option<usize>) -> Self {
        Self { source, offer_id, inputs: Vec::new(), service: PhantomData }
    }
}

impl ScopeFactory {
    /// A handle that opens scopes of this container, and keeps it alive.
    pub fn from_container(container: Container) -> Self {
        Self::from_source(Source::Given(container), None)
    }

    /// A closed container that was given by hand still has scopes, which refuse every resolve. So
    /// the routes that resolve nothing go on working.
    #[cfg(any(feature = "actix", feature = "axum"))]
    pub(crate) fn open_for_request(&self) -> Result<Scope> {
        match &self.source {
            Source::Given(container) if !container.root.is_open() => Ok(container.scope()),
            _ => self.open(),
        }
    }

    /// Whether the scope belongs to the container that this opens scopes of.
    #[cfg(any(feature = "actix", feature = "axum"))]
    pub(crate) fn is_source_of(&self, scope: &Scope) -> bool {
        let root = match &self.source {
            Source::Linked(root) => root.as_ptr(),
            Source::Given(container) | Source::MadeUp(container) => Arc::as_ptr(&container.root),
        };
        root == Arc::as_ptr(&scope.state.root)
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
        Self::from_source(Source::MadeUp(container), Some(0))
    }

    /// Opens a scope, resolves the `T` there, and runs `work` as [`Scope::run`] does.
    ///
    /// # Errors
    /// As [`open`](Self::open), [`Scope::resolve`] and [`Scope::run`].
    pub fn run<R, E: From<Error>>(
        &self,
        work: impl FnOnce(Arc<T>) -> Result<R, E>,
    ) -> Result<R, E> {
        let scope = self.open()?;
        scope.close_after(|| {
            let fresh = PerResolve::default();
            let (cx, provider) = self.enter(&scope, &fresh);
            work(unpack(cx.call(provider, None))?)
        })
    }

    /// Opens a scope, resolves the `T` there, and runs `work` as [`Scope::run_async`] does.
    ///
    /// # Errors
    /// As [`run`](Self::run).
    pub fn run_async<R, E, W, F>(
        &self,
        work: W,
    ) -> impl Future<Output = Result<R, E>> + use<T, R, E, W, F>
    where
        W: FnOnce(Arc<T>) -> F,
        F: Future<Output = Result<R, E>>,
        E: From<Error>,
    {
        let this = self.clone();
        async move {
            let unit = this.open()?.run_async(|scope| async move {
                let fresh = PerResolve::default();
                let (cx, provider) = this.enter(&scope, &fresh);
                let service = unpack(
                    cx.await_instance(&provider.producer, None).await.map(|it| provider.offer(it)),
                )?;
                work(service).await
            });
            unit.await
        }
    }

    fn enter<'a>(&self, scope: &'a Scope, fresh: &'a PerResolve) -> (Context<'a>, &'a Provider) {
        let (root, offer_id) = (&scope.state.root, self.offer_id.expect("it has a service"));
        (Context::new(root, Some(&scope.state), fresh), root.plan.provider(offer_id))
    }
}

handle!([T: ?Sized + Service] ScopeFactory<T>);

impl<T: ?Sized + Service> Handle for ScopeFactory<T> {
    const NEED: Shape = Shape::of::<T, ()>(Form::ScopeFactory, Quantity::One);

    fn new(arguments: &Arguments<'_>, offer_id: usize) -> Self {
        Self::from_source(Source::Linked(Arc::downgrade(arguments.cx.root)), Some(offer_id))
    }
}

dependency!(
    [] ScopeFactory: Shape::of::<dyn NoService, ()>(Form::ScopeFactory, Quantity::Unseen),
    |arguments| {
        arguments.deferred();
        Ok(Self::from_source(Source::Linked(Arc::downgrade(arguments.cx.root)), None))
    }
);

impl<T: ?Sized> Clone for ScopeFactory<T> {
    fn clone(&self) -> Self {
        Self {
            inputs: self.inputs.clone(),
            ..Self::from_source(self.source.clone(), self.offer_id)
        }
    }
}

impl<T: ?Sized> fmt::Debug for ScopeFactory<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.offer_id {
            Some(_) => write!(f, "ScopeFactory<{}>", type_name::<T>()),
            None => f.write_str("ScopeFactory"),
        }
    }
}
