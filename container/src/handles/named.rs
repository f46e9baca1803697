//! The [`Named`] handle, which resolves a dependency by a name that is chosen at run time.

use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::backend::{HandleBackend, HandleCall, KeepAlive, StandaloneFn};
use crate::engine::construction::arguments::Arguments;
use crate::engine::construction::provider::OutParam;
use crate::error::text::short_name;
use crate::error::{Error, ErrorKind, Result};
use crate::key::{Key, Name, Service, Type};
use crate::registrations::{Cardinality, Form, Shape};
use crate::stack::errors;
use crate::typed::{dependency, into_service, new_out_param};
use crate::wiring::NameIndex;

/// A dependency that chooses one of the [named](crate::Registration::named) registrations of `T` at run time.
///
/// Take a `Named<T>` if the name comes from a request or from the configuration. Only the chosen service is built.
/// A `Named<T, A>` chooses among the constructors that take a run-time argument of type `A`.
///
/// ```
/// use container::{Container, Named};
///
/// struct Exporter {
///     separator: char,
/// }
///
/// let mut services = Container::builder();
/// services.register(|| Exporter { separator: ',' }).named("csv");
/// services.register(|| Exporter { separator: '\t' }).named("tsv");
/// let app = services.build()?;
///
/// let exporters = app.get::<Named<Exporter>>()?;
/// assert_eq!(exporters.names().collect::<Vec<_>>(), ["csv", "tsv"]);
/// assert_eq!(exporters.get("csv")?.separator, ',');
/// # Ok::<(), anyhow::Error>(())
/// ```
///
/// A `Named` does not keep the container or scope that created it alive. Once that container or scope is gone,
/// [`get`](Self::get) returns a [`Closed`](crate::ErrorKind::Closed) error.
pub struct Named<T: ?Sized, A = ()> {
    inner: NamedInner,
    types: PhantomData<fn(A) -> Arc<T>>,
}

/// # Getting a service by name
///
/// These methods resolve the `T` that is registered under a given name.
impl<T: ?Sized + Service> Named<T> {
    /// Resolves the `T` that is registered under `name`. The lifetime of that registration decides whether the instance
    /// is new or shared.
    ///
    /// ```
    /// # use container::{Container, ErrorKind, Named};
    /// #[derive(Debug)]
    /// struct Gateway {
    ///     fee: u32,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Gateway { fee: 30 }).named("card");
    /// services.register(|| Gateway { fee: 0 }).named("transfer");
    /// let app = services.build()?;
    ///
    /// let gateways = app.get::<Named<Gateway>>()?;
    /// assert_eq!(gateways.get("card")?.fee, 30);
    /// assert_eq!(gateways.get("cash").unwrap_err().kind(), ErrorKind::Missing);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Returns an error if the service cannot be resolved. The usual [kinds](crate::ErrorKind) are `Missing` if the name
    /// is unknown, `Failed` if a constructor fails, `AsyncRequired` if an async constructor has to run, and `Closed` if the
    /// container or scope has been closed or dropped.
    pub fn get(&self, name: &str) -> Result<Arc<T>> {
        self.get_with(name, ())
    }

    /// Resolves the `T` that is registered under `name`, and awaits any async constructors.
    ///
    /// ```
    /// # use container::{Container, Named};
    /// struct Database {
    ///     host: &'static str,
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register_async(|| async { anyhow::Ok(Database { host: "db-eu" }) }).named("europe");
    /// let app = services.build()?;
    ///
    /// let databases = app.get::<Named<Database>>()?;
    /// assert_eq!(databases.get_async("europe").await?.host, "db-eu");
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// Returns an error if the service cannot be resolved. The usual [kinds](crate::ErrorKind) are `Missing` if the name
    /// is unknown, `Failed` if a constructor fails, and `Closed` if the container or scope has been closed or dropped.
    pub async fn get_async(&self, name: &str) -> Result<Arc<T>> {
        self.get_with_async(name, ()).await
    }
}

/// # Listing the names, and passing an argument
///
/// These methods report which names are registered, or build a named `T` from the caller's argument of type `A`.
impl<T: ?Sized + Service, A: Send + 'static> Named<T, A> {
    /// Returns the names that this handle can resolve, in registration order. No service is built.
    ///
    /// ```
    /// # use container::{Container, Named};
    /// struct Gateway;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Gateway).named("transfer");
    /// services.register(|| Gateway).named("card");
    /// let app = services.build()?;
    ///
    /// let gateways = app.get::<Named<Gateway>>()?;
    /// assert_eq!(gateways.names().collect::<Vec<_>>(), ["transfer", "card"]);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.inner.names.ordered.iter().map(|name| &**name)
    }

    /// Returns whether a `T` is registered under `name`. No service is built.
    ///
    /// ```
    /// # use container::{Container, Named};
    /// struct Gateway;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Gateway).named("card");
    /// let app = services.build()?;
    ///
    /// let gateways = app.get::<Named<Gateway>>()?;
    /// assert!(gateways.contains("card"));
    /// assert!(!gateways.contains("cash"));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn contains(&self, name: &str) -> bool {
        self.inner.names.positions.contains_key(name)
    }

    /// Builds the `T` that is registered under `name`, by passing `argument` to its constructor. The container supplies
    /// the constructor's other parameters.
    ///
    /// ```
    /// # use container::{Container, Named};
    /// struct Shipment {
    ///     price: u32,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register_factory(|kilos: u32| Shipment { price: 2 * kilos }).named("standard");
    /// services.register_factory(|kilos: u32| Shipment { price: 5 * kilos }).named("express");
    /// let app = services.build()?;
    ///
    /// let shipments = app.get::<Named<Shipment, u32>>()?;
    /// assert_eq!(shipments.get_with("express", 3)?.price, 15);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Returns an error if the service cannot be resolved. The usual [kinds](crate::ErrorKind) are `Missing` if the name
    /// is unknown, `Failed` if a constructor fails, `AsyncRequired` if an async constructor has to run, and `Closed` if the
    /// container or scope has been closed or dropped.
    pub fn get_with(&self, name: &str, argument: A) -> Result<Arc<T>> {
        let handle_type = const { Type::of::<Self>() };
        let binding_id = self.inner.find(name, handle_type, const { Key::of::<T, A>() })?;
        let mut argument = Some(argument);
        let mut out = None;
        let mut call = HandleCall {
            handle_type,
            argument: Some(&mut argument),
            out: OutParam { own: &mut out, new: new_out_param::<T> },
        };
        let mut keep_alive = KeepAlive::default();
        into_service(self.inner.backend.get(binding_id, &mut call, &mut keep_alive), out)
    }

    /// Builds the `T` that is registered under `name`, by passing `argument` to its constructor, and awaits any async
    /// constructors. The container supplies the constructor's other parameters.
    ///
    /// ```
    /// # use container::{Container, Named};
    /// struct Connection {
    ///     url: String,
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services
    ///     .register_async_factory(|port: u16| async move {
    ///         anyhow::Ok(Connection { url: format!("replica:{port}") })
    ///     })
    ///     .named("replica");
    /// let app = services.build()?;
    ///
    /// let connections = app.get::<Named<Connection, u16>>()?;
    /// assert_eq!(connections.get_with_async("replica", 5432).await?.url, "replica:5432");
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// Returns an error if the service cannot be resolved. The usual [kinds](crate::ErrorKind) are `Missing` if the name
    /// is unknown, `Failed` if a constructor fails, and `Closed` if the container or scope has been closed or dropped.
    pub async fn get_with_async(&self, name: &str, argument: A) -> Result<Arc<T>> {
        let handle_type = const { Type::of::<Self>() };
        let binding_id = self.inner.find(name, handle_type, const { Key::of::<T, A>() })?;
        let mut argument = Some(argument);
        let mut out = None;
        let call = HandleCall {
            handle_type,
            argument: Some(&mut argument),
            out: OutParam { own: &mut out, new: new_out_param::<T> },
        };
        into_service(self.inner.backend.get_async(binding_id, call).await, out)
    }
}

/// # Creating a `Named` for a unit test
///
/// These functions create a `Named` from values or a closure, so that a test does not have to build a container.
impl<T: ?Sized + Service> Named<T> {
    /// Creates a `Named` from pairs of a name and a ready value. Use this function to test a service without a container.
    ///
    /// ```
    /// # use container::Named;
    /// # use std::sync::Arc;
    /// struct Gateway {
    ///     fee: u32,
    /// }
    ///
    /// let gateways = Named::from_values([
    ///     ("card", Arc::new(Gateway { fee: 30 })),
    ///     ("transfer", Arc::new(Gateway { fee: 0 })),
    /// ]);
    /// assert_eq!(gateways.get("card")?.fee, 30);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Panics
    ///
    /// Panics if the same name occurs twice.
    #[track_caller]
    pub fn from_values(values: impl IntoIterator<Item = (impl AsRef<str>, Arc<T>)>) -> Self {
        let (names, values): (Vec<_>, Vec<_>) = values.into_iter().unzip();
        let function = StandaloneFn::new(move |name_index, ()| Ok(values[name_index].clone()));
        Self { inner: NamedInner::standalone(index_names(names), function), types: PhantomData }
    }

    /// Creates a `Named` that accepts the given `names`, and calls `create` with the chosen name on each use. Use this
    /// function to test a service without a container.
    ///
    /// ```
    /// # use container::Named;
    /// # use std::sync::Arc;
    /// struct Queue {
    ///     topic: String,
    /// }
    ///
    /// let queues = Named::from_fn(["orders", "refunds"], |name| Ok(Arc::new(Queue { topic: name.into() })));
    /// assert_eq!(queues.get("refunds")?.topic, "refunds");
    /// assert!(queues.get("invoices").is_err());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Panics
    ///
    /// Panics if the same name occurs twice.
    #[track_caller]
    pub fn from_fn(
        names: impl IntoIterator<Item = impl AsRef<str>>,
        create: impl Fn(&str) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Self {
        Self::from_fn_with(names, move |name, ()| create(name))
    }
}

impl<T: ?Sized + Service, A: Send + 'static> Named<T, A> {
    /// Creates a `Named` that accepts the given `names`, and calls `create` with the chosen name and the run-time
    /// argument on each use. Use this function to test a service without a container.
    ///
    /// ```
    /// # use container::Named;
    /// # use std::sync::Arc;
    /// struct Shipment {
    ///     label: String,
    /// }
    ///
    /// let shipments = Named::from_fn_with(["standard", "express"], |name, kilos: u32| {
    ///     Ok(Arc::new(Shipment { label: format!("{kilos} kg, {name}") }))
    /// });
    /// assert_eq!(shipments.get_with("express", 3)?.label, "3 kg, express");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// # Panics
    ///
    /// Panics if the same name occurs twice.
    #[track_caller]
    pub fn from_fn_with(
        names: impl IntoIterator<Item = impl AsRef<str>>,
        create: impl Fn(&str, A) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Self {
        let names = index_names(names);
        let names_for_closure = names.clone();
        let function = StandaloneFn::new(move |name_index, argument| {
            create(&names_for_closure.ordered[name_index], argument)
        });
        Self { inner: NamedInner::standalone(names, function), types: PhantomData }
    }
}

dependency!(
    [T: ?Sized + Service, A: Send + 'static] Named<T, A>: Shape::of::<T, A>(Form::Named, Cardinality::AllNamed),
    |arguments| {
        let inner = NamedInner::linked(arguments, const { Key::of::<T, A>() });
        Some(Self { inner, types: PhantomData })
    }
);

impl<T: ?Sized, A> Clone for Named<T, A> {
    fn clone(&self) -> Self {
        Self { inner: self.inner.clone(), types: PhantomData }
    }
}

impl<T: ?Sized, A> fmt::Debug for Named<T, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Named<{}>{:?}", type_name::<T>(), self.inner.names.ordered)
    }
}

/// The non-generic part of a [`Named`]: the names to choose from, and the source of their services.
#[derive(Clone)]
struct NamedInner {
    /// Maps each name to the id with which the container resolves the service of that name. A `Named` that was
    /// created for a unit test has no container, and maps each name to its index in the list that the user passed.
    names: Arc<NameIndex>,
    backend: HandleBackend,
}

impl NamedInner {
    /// Creates the state of a `Named` that is being injected into a constructor, and advances `arguments` past that
    /// parameter. A `Named` chooses by name among several registrations of one service type. `key` selects those
    /// registrations, by the service type and the type of the argument that the user passes at run time.
    fn linked(arguments: &mut Arguments<'_>, key: Key) -> Self {
        // This call advances `arguments` past the parameter. The returned binding ids are not needed, because the
        // catalog already has an index of them by name.
        arguments.handles();
        let candidates = arguments.context.root.plan.wiring.catalog.candidates(&key);
        let names = candidates.and_then(|candidates| candidates.names.clone()).unwrap_or_default();
        Self { names, backend: HandleBackend::linked(arguments.context) }
    }

    /// Creates the state of a `Named` that has no container, and gets its services from `function`.
    fn standalone(names: Arc<NameIndex>, function: StandaloneFn) -> Self {
        Self { names, backend: HandleBackend::Standalone(function) }
    }

    /// Returns the id with which to resolve the service that is registered under `name`, or an error if the name is
    /// unknown. The parameters `handle_type` and `key` are used only in that error's message.
    #[inline]
    fn find(&self, name: &str, handle_type: Type, key: Key) -> Result<usize> {
        match self.names.positions.get(name) {
            Some(&binding_id) => Ok(binding_id),
            None => Err(self.unknown_name_error(name, handle_type, key)),
        }
    }

    /// Returns the error for a name that the handle does not know. The error is `Missing`, or `Closed` if the handle's
    /// container or scope is no longer open.
    #[cold]
    fn unknown_name_error(&self, name: &str, handle_type: Type, key: Key) -> Error {
        let HandleBackend::Linked(handle_owner) = &self.backend else {
            let subject = format!("{} {name:?}", short_name(key.service.name()));
            let known_names = format!("known names: {:?}", self.names.ordered);
            return Error::new(ErrorKind::Missing, subject).line(known_names);
        };
        match handle_owner.try_upgrade(handle_type) {
            Ok(guard) if guard.owner().is_open() => {
                guard.owner().root.plan.not_found(&key, Some(name))
            }
            Ok(_) => errors::closed(),
            Err(error) => error,
        }
    }
}

/// Builds a map from each of `names` to its index, for a `Named` that has no container. Panics if a name occurs twice.
#[track_caller]
fn index_names(names: impl IntoIterator<Item = impl AsRef<str>>) -> Arc<NameIndex> {
    let mut index = NameIndex::default();
    for name in names {
        let name = Name::from(name.as_ref());
        let earlier = index.positions.insert(name.clone(), index.ordered.len());
        assert!(earlier.is_none(), "the name {name:?} is given twice");
        index.ordered.push(name);
    }
    Arc::new(index)
}
