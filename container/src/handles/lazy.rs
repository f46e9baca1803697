//! Defines [`Lazy`], a constructor parameter that delays building a dependency until the dependency is first used.

use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::Handle;
use super::backend::{HandleCall, KeepAlive, StandaloneFn};
use super::lazy_inner::LazyInner;
use crate::engine::construction::arguments::Arguments;
use crate::engine::construction::provider::OutParam;
use crate::error::Result;
use crate::key::{Service, Type};
use crate::registrations::{Cardinality, Form, Shape};
use crate::typed::{dependency, into_service, new_out_param};

/// A dependency that builds its `T` on first use, and returns the same instance afterwards.
///
/// Take a `Lazy<T>` instead of an `Arc<T>` if the `T` is expensive and rarely used, or to break a cycle between two
/// services that depend on each other.
///
/// ```
/// use container::{Container, Lazy};
/// use std::sync::Arc;
///
/// struct Mailer;
/// struct Checkout {
///     mailer: Lazy<Mailer>,
/// }
///
/// let mut services = Container::builder();
/// services.register(|| Mailer);
/// services.register(|mailer| Checkout { mailer });
/// let app = services.build()?;
///
/// let checkout = app.resolve::<Checkout>()?; // No `Mailer` has been built yet.
/// let mailer = checkout.mailer.get()?;
/// assert!(Arc::ptr_eq(&mailer, &checkout.mailer.get()?));
/// # Ok::<(), anyhow::Error>(())
/// ```
///
/// Clones of a `Lazy` share one instance. If `T` is a per-thread service, each thread gets its own instance.
///
/// The container or scope that created the `Lazy` stores the instance, so two services that refer to each other do not
/// leak. A `Lazy` does not keep that container or scope alive. Once the container or scope is gone,
/// [`get`](Self::get) returns a [`Closed`](crate::ErrorKind::Closed) error.
pub struct Lazy<T: ?Sized> {
    inner: Arc<LazyInner>,
    service: PhantomData<fn() -> Arc<T>>,
}

/// # Getting the service
///
/// These methods return the `Lazy`'s service, and build the service on first use.
impl<T: ?Sized + Service> Lazy<T> {
    /// Returns the service, and builds it if this is the first use.
    ///
    /// ```
    /// # use container::{Container, Lazy};
    /// # use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    /// struct SearchIndex;
    /// static BUILT: AtomicUsize = AtomicUsize::new(0);
    ///
    /// let mut services = Container::builder();
    /// services.register(|| {
    ///     BUILT.fetch_add(1, SeqCst);
    ///     SearchIndex
    /// });
    /// let app = services.build()?;
    ///
    /// let index = app.get::<Lazy<SearchIndex>>()?;
    /// assert_eq!(BUILT.load(SeqCst), 0);
    /// index.get()?;
    /// index.get()?;
    /// assert_eq!(BUILT.load(SeqCst), 1);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Returns an error if the service cannot be resolved. The usual [kinds](crate::ErrorKind) are `Failed` if a
    /// constructor fails, `AsyncRequired` if an async constructor has to run, and `Closed` if the container or scope
    /// has been closed or dropped. An error is not cached, so the next call tries again.
    pub fn get(&self) -> Result<Arc<T>> {
        let mut out = None;
        let mut call = HandleCall {
            handle_type: const { Type::of::<Self>() },
            argument: None,
            out: OutParam { own: &mut out, new: new_out_param::<T> },
        };
        let mut keep_alive = KeepAlive::default();
        into_service(self.inner.get(&mut call, &mut keep_alive), out)
    }

    /// Returns the service. If this is the first use, builds the service and awaits any async constructors.
    ///
    /// ```
    /// # use container::{Container, Lazy};
    /// struct Database {
    ///     is_connected: bool,
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register_async(|| async { anyhow::Ok(Database { is_connected: true }) });
    /// let app = services.build()?;
    ///
    /// let database = app.get::<Lazy<Database>>()?;
    /// assert!(database.get_async().await?.is_connected);
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// Returns an error if the service cannot be resolved. The usual [kinds](crate::ErrorKind) are `Failed` if a
    /// constructor fails, and `Closed` if the container or scope has been closed or dropped. An error is not cached,
    /// so the next call tries again.
    pub async fn get_async(&self) -> Result<Arc<T>> {
        let mut out = None;
        let call = HandleCall {
            handle_type: const { Type::of::<Self>() },
            argument: None,
            out: OutParam { own: &mut out, new: new_out_param::<T> },
        };
        into_service(self.inner.get_async(call).await, out)
    }
}

/// # Creating a `Lazy` for a unit test
///
/// These functions create a `Lazy` from a value or a closure, so that a test does not have to build a container.
impl<T: ?Sized + Service> Lazy<T> {
    /// Creates a `Lazy` that always returns `value`. Use this function to test a service without a container.
    ///
    /// ```
    /// # use container::Lazy;
    /// # use std::sync::Arc;
    /// struct Mailer {
    ///     sender: &'static str,
    /// }
    ///
    /// let mailer = Lazy::from_value(Arc::new(Mailer { sender: "test@example.com" }));
    /// assert_eq!(mailer.get()?.sender, "test@example.com");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn from_value(value: Arc<T>) -> Self {
        Self::from_fn(move || Ok(value.clone()))
    }

    /// Creates a `Lazy` that calls `build` on first use, and caches the result. Use this function to test a service
    /// without a container.
    ///
    /// If `build` fails, the `Lazy` returns the error, and calls `build` again on the next use.
    ///
    /// ```
    /// # use container::Lazy;
    /// # use std::sync::Arc;
    /// struct Mailer;
    ///
    /// let mailer = Lazy::from_fn(|| Ok(Arc::new(Mailer)));
    /// assert!(Arc::ptr_eq(&mailer.get()?, &mailer.get()?));
    ///
    /// let broken = Lazy::<Mailer>::from_fn(|| anyhow::bail!("the mail server is down"));
    /// assert!(broken.get().is_err());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn from_fn(build: impl Fn() -> anyhow::Result<Arc<T>> + Send + Sync + 'static) -> Self {
        let function = StandaloneFn::new(move |_, ()| build());
        Self { inner: LazyInner::standalone(function), service: PhantomData }
    }
}

impl<T: ?Sized + Service> Handle for Lazy<T> {
    const DEPENDENCY: Shape = Shape::of::<T, ()>(Form::Lazy, Cardinality::One);

    fn new(arguments: &Arguments<'_>, binding_id: usize) -> Self {
        Self { inner: LazyInner::linked(arguments.context, binding_id), service: PhantomData }
    }
}

dependency!(
    [T: ?Sized + Service] Lazy<T>: Self::DEPENDENCY,
    |arguments| {
        let binding_id = arguments.handles()[0];
        Some(Self::new(arguments, binding_id))
    }
);

impl<T: ?Sized> Clone for Lazy<T> {
    fn clone(&self) -> Self {
        Self { inner: self.inner.clone(), service: PhantomData }
    }
}

impl<T: ?Sized> fmt::Debug for Lazy<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Lazy<{}>", type_name::<T>())
    }
}
