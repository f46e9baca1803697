//! Defines [`Factory`], a constructor parameter that lets a service resolve a dependency as often as it needs to.

use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::Handle;
use super::backend::{HandleBackend, HandleCall, KeepAlive, StandaloneFn};
use crate::engine::construction::arguments::Arguments;
use crate::engine::construction::provider::OutParam;
use crate::error::Result;
use crate::key::{Service, Type};
use crate::registrations::{Cardinality, Form, Shape};
use crate::typed::{dependency, into_service, new_out_param};

/// A dependency that resolves a `T` each time it is called.
///
/// Take a `Factory<T>` if a service needs many instances of `T` during its life. Each call follows the lifetime of
/// `T`, so a transient is built every time, and a singleton is built only once.
///
/// A `Factory<T, A>` also passes a run-time argument of type `A` to the constructor. Register such a constructor with
/// [`register_factory`](crate::Builder::register_factory).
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
///
/// A `Factory` does not keep the container or scope that created it alive. Once that container or scope is gone, every
/// call returns a [`Closed`](crate::ErrorKind::Closed) error.
#[doc(alias("TFunc", "Func", "HasProvider"))]
pub struct Factory<T: ?Sized, A = ()> {
    backend: HandleBackend,
    /// The id that tells the container which registration to resolve on each call. A factory that was created for a
    /// unit test has no container, and ignores this field.
    binding_id: usize,
    types: PhantomData<fn(A) -> Arc<T>>,
}

/// # Creating a service
///
/// These methods resolve a `T` whose constructor needs no argument from the caller.
impl<T: ?Sized + Service> Factory<T> {
    /// Resolves a `T`. The result is a new instance if `T` is transient, and otherwise follows the lifetime of `T`.
    ///
    /// ```
    /// # use container::{Container, Factory};
    /// # use std::sync::Arc;
    /// struct Report;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Report);
    /// let app = services.build()?;
    ///
    /// let reports = app.get::<Factory<Report>>()?;
    /// assert!(!Arc::ptr_eq(&reports.create()?, &reports.create()?));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Returns an error if the service cannot be resolved. The usual [kinds](crate::ErrorKind) are `Failed` if a
    /// constructor fails, `AsyncRequired` if an async constructor has to run, and `Closed` if the container or scope has
    /// been closed or dropped.
    pub fn create(&self) -> Result<Arc<T>> {
        self.create_with(())
    }

    /// Resolves a `T`, and awaits any async constructors. The result is a new instance if `T` is transient, and
    /// otherwise follows the lifetime of `T`.
    ///
    /// ```
    /// # use container::{Container, Factory};
    /// struct Connection {
    ///     is_open: bool,
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register_async(|| async { anyhow::Ok(Connection { is_open: true }) });
    /// let app = services.build()?;
    ///
    /// let connections = app.get::<Factory<Connection>>()?;
    /// assert!(connections.create_async().await?.is_open);
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// Returns an error if the service cannot be resolved. The usual [kinds](crate::ErrorKind) are `Failed` if a
    /// constructor fails, and `Closed` if the container or scope has been closed or dropped.
    pub async fn create_async(&self) -> Result<Arc<T>> {
        self.create_with_async(()).await
    }
}

/// # Creating a service from an argument
///
/// These methods build a `T` by passing the caller's argument of type `A` to the constructor of `T`.
impl<T: ?Sized + Service, A: Send + 'static> Factory<T, A> {
    /// Builds a `T` by passing `argument` to its constructor. The container supplies the constructor's other parameters.
    ///
    /// ```
    /// # use container::{Container, Factory};
    /// struct Invoice {
    ///     number: u32,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register_factory(|number: u32| Invoice { number });
    /// let app = services.build()?;
    ///
    /// let invoices = app.get::<Factory<Invoice, u32>>()?;
    /// assert_eq!(invoices.create_with(1042)?.number, 1042);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Returns an error if the service cannot be resolved. The usual [kinds](crate::ErrorKind) are `Failed` if a
    /// constructor fails, `AsyncRequired` if an async constructor has to run, and `Closed` if the container or scope has
    /// been closed or dropped.
    #[inline]
    pub fn create_with(&self, argument: A) -> Result<Arc<T>> {
        let mut argument = Some(argument);
        let mut out = None;
        let mut call = HandleCall {
            handle_type: const { Type::of::<Self>() },
            argument: Some(&mut argument),
            out: OutParam { own: &mut out, new: new_out_param::<T> },
        };
        let mut keep_alive = KeepAlive::default();
        into_service(self.backend.get(self.binding_id, &mut call, &mut keep_alive), out)
    }

    /// Builds a `T` by passing `argument` to its constructor, and awaits any async constructors. The container supplies
    /// the constructor's other parameters.
    ///
    /// ```
    /// # use container::{Container, Factory};
    /// struct Connection {
    ///     port: u16,
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register_async_factory(|port: u16| async move { anyhow::Ok(Connection { port }) });
    /// let app = services.build()?;
    ///
    /// let connections = app.get::<Factory<Connection, u16>>()?;
    /// assert_eq!(connections.create_with_async(5432).await?.port, 5432);
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// Returns an error if the service cannot be resolved. The usual [kinds](crate::ErrorKind) are `Failed` if a
    /// constructor fails, and `Closed` if the container or scope has been closed or dropped.
    pub async fn create_with_async(&self, argument: A) -> Result<Arc<T>> {
        let mut argument = Some(argument);
        let mut out = None;
        let call = HandleCall {
            handle_type: const { Type::of::<Self>() },
            argument: Some(&mut argument),
            out: OutParam { own: &mut out, new: new_out_param::<T> },
        };
        into_service(self.backend.get_async(self.binding_id, call).await, out)
    }
}

/// # Creating a `Factory` for a unit test
///
/// A test can create a `Factory` from a closure or a value, and so does not have to build a container.
impl<T: ?Sized + Service> Factory<T> {
    /// Creates a `Factory` that calls `create` each time it is used. Use this function to test a service without a
    /// container.
    ///
    /// ```
    /// # use container::Factory;
    /// # use std::sync::Arc;
    /// struct Report;
    ///
    /// let reports = Factory::from_fn(|| Ok(Arc::new(Report)));
    /// assert!(!Arc::ptr_eq(&reports.create()?, &reports.create()?));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn from_fn(create: impl Fn() -> anyhow::Result<Arc<T>> + Send + Sync + 'static) -> Self {
        Self::from_fn_with(move |()| create())
    }
}

impl<T: ?Sized + Service, A: Send + 'static> Factory<T, A> {
    /// Creates a `Factory` that always returns `value`, and ignores any argument. Use this function to test a service
    /// without a container.
    ///
    /// ```
    /// # use container::Factory;
    /// # use std::sync::Arc;
    /// struct Report;
    ///
    /// let report = Arc::new(Report);
    /// let reports = Factory::<Report>::from_value(report.clone());
    /// assert!(Arc::ptr_eq(&reports.create()?, &report));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn from_value(value: Arc<T>) -> Self {
        Self::from_fn_with(move |_| Ok(value.clone()))
    }

    /// Creates a `Factory` that passes the argument of each call to `create`. Use this function to test a service
    /// without a container.
    ///
    /// ```
    /// # use container::Factory;
    /// # use std::sync::Arc;
    /// struct Invoice {
    ///     number: u32,
    /// }
    ///
    /// let invoices = Factory::from_fn_with(|number| Ok(Arc::new(Invoice { number })));
    /// assert_eq!(invoices.create_with(1042)?.number, 1042);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn from_fn_with(
        create: impl Fn(A) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Self {
        let function = StandaloneFn::new(move |_, argument| create(argument));
        Self { backend: HandleBackend::Standalone(function), binding_id: 0, types: PhantomData }
    }
}

impl<T: ?Sized + Service, A: Send + 'static> Handle for Factory<T, A> {
    const DEPENDENCY: Shape = Shape::of::<T, A>(Form::Factory, Cardinality::One);

    fn new(arguments: &Arguments<'_>, binding_id: usize) -> Self {
        Self { backend: HandleBackend::linked(arguments.context), binding_id, types: PhantomData }
    }
}

dependency!(
    [T: ?Sized + Service, A: Send + 'static] Factory<T, A>: Self::DEPENDENCY,
    |arguments| {
        let binding_id = arguments.handles()[0];
        Some(Self::new(arguments, binding_id))
    }
);

impl<T: ?Sized, A> Clone for Factory<T, A> {
    fn clone(&self) -> Self {
        Self { backend: self.backend.clone(), binding_id: self.binding_id, types: PhantomData }
    }
}

impl<T: ?Sized, A> fmt::Debug for Factory<T, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Factory<{}, {}>", type_name::<T>(), type_name::<A>())
    }
}
