use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::handle_owner::Call;
use super::source::{Request, Source};
use super::{Handle, handle};
use crate::engine::construction::arguments::Arguments;
use crate::error::Result;
use crate::key::{Service, Type};
use crate::registrations::{Cardinality, Form, Shape};
use crate::typed::{into_service, out_param};

/// A dependency that resolves a `T` anew on each call, by that service's own lifetime.
///
/// `Factory<T, A>` passes a run-time argument to a constructor registered with
/// [`register_factory`](crate::Builder::register_factory). Once the container or scope is gone,
/// calls answer [`Closed`](crate::ErrorKind::Closed).
///
/// ```
/// use container::{Container, Factory};
/// use std::sync::Arc;
///
/// struct Currency {
///     code: &'static str,
/// }
///
/// struct Price {
///     text: String,
/// }
///
/// let mut services = Container::builder();
/// services.instance(Arc::new(Currency { code: "EUR" }));
/// services.register_factory(|amount: u32, currency: &Currency| Price {
///     text: format!("{amount} {}", currency.code),
/// });
/// let app = services.build()?;
///
/// let prices = app.get::<Factory<Price, u32>>()?;
/// assert_eq!(prices.create_with(12)?.text, "12 EUR");
/// # Ok::<(), anyhow::Error>(())
/// ```
#[doc(alias("TFunc", "Func", "HasProvider"))]
pub struct Factory<T: ?Sized, A = ()> {
    source: Source,
    binding_id: usize,
    types: PhantomData<fn(A) -> Arc<T>>,
}

impl<T: ?Sized + Service> Factory<T> {
    /// A handle with no container, which calls `create` each time.
    pub fn from_fn(create: impl Fn() -> anyhow::Result<Arc<T>> + Send + Sync + 'static) -> Self {
        Self::from_fn_with(move |()| create())
    }

    /// Resolves a `T`.
    ///
    /// # Errors
    /// Fails as [`Container::resolve`](crate::Container::resolve) does.
    pub fn create(&self) -> Result<Arc<T>> {
        self.create_with(())
    }

    /// [`create`](Self::create), awaiting whatever async constructors it needs.
    ///
    /// # Errors
    /// Fails as [`create`](Self::create) does.
    pub async fn create_async(&self) -> Result<Arc<T>> {
        self.create_with_async(()).await
    }
}

impl<T: ?Sized + Service, A: Send + 'static> Factory<T, A> {
    /// A handle with no container, which always gives this value.
    pub fn from_value(value: Arc<T>) -> Self {
        Self::from_fn_with(move |_| Ok(value.clone()))
    }

    /// A handle with no container, which passes each argument to `create`.
    pub fn from_fn_with(
        create: impl Fn(A) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Self {
        let source = Source::by_hand(move |_, argument| create(argument));
        Self { source, binding_id: 0, types: PhantomData }
    }

    /// Builds a `T` from the argument and the constructor's dependencies.
    ///
    /// # Errors
    /// Fails as [`Container::resolve`](crate::Container::resolve) does.
    #[inline]
    pub fn create_with(&self, argument: A) -> Result<Arc<T>> {
        let (handle, mut argument, mut out) = (const { Type::of::<Self>() }, Some(argument), None);
        let request = Request { handle, argument: Some(&mut argument), out: out_param!(out: T) };
        into_service(self.source.get(self.binding_id, &mut { request }, &mut Call::default()), out)
    }

    /// [`create_with`](Self::create_with), awaiting whatever async constructors it needs.
    ///
    /// # Errors
    /// Fails as [`create_with`](Self::create_with) does.
    pub async fn create_with_async(&self, argument: A) -> Result<Arc<T>> {
        let (handle, mut argument, mut out) = (const { Type::of::<Self>() }, Some(argument), None);
        let request = Request { handle, argument: Some(&mut argument), out: out_param!(out: T) };
        into_service(self.source.get_async(self.binding_id, request).await, out)
    }
}

handle!([T: ?Sized + Service, A: Send + 'static] Factory<T, A>);

impl<T: ?Sized + Service, A: Send + 'static> Handle for Factory<T, A> {
    const DEPENDENCY: Shape = Shape::of::<T, A>(Form::Factory, Cardinality::One);

    fn new(arguments: &Arguments<'_>, binding_id: usize) -> Self {
        Self { source: Source::linked(arguments.context), binding_id, types: PhantomData }
    }
}

impl<T: ?Sized, A> Clone for Factory<T, A> {
    fn clone(&self) -> Self {
        Self { source: self.source.clone(), ..*self }
    }
}

impl<T: ?Sized, A> fmt::Debug for Factory<T, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Factory<{}, {}>", type_name::<T>(), type_name::<A>())
    }
}
