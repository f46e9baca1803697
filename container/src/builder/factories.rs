//! The `Builder` methods that register factories. A factory is a constructor that takes an argument from its caller at
//! run time, in addition to its dependencies.

use std::marker::PhantomData;
use std::sync::Arc;

use super::bounds::{Conversion, Made, Returns};
use super::descriptors::TypedInfo;
use super::{Builder, Registration};
use crate::engine::plan::recipe::Build;
use crate::key::Service;
use crate::typed::{
    AsyncAdapter, Constructor, LentParameters, Parameters, Plain, Signature, SyncAdapter,
};

/// # Factories
///
/// These methods register a constructor that takes an argument from its caller at run time, in addition to the
/// dependencies that the container supplies.
impl Builder {
    /// Registers a constructor whose first parameter is an argument that the caller passes at run time.
    ///
    /// The other parameters are dependencies, which the container supplies. To call the constructor, take a
    /// [`Factory<T, A>`](crate::Factory), where `A` is the argument's type, and call its `create_with`. Pass several
    /// arguments as one tuple. The service is always transient, so each call builds a new instance.
    ///
    /// ```
    /// # use container::{Container, Factory};
    /// struct TaxRate {
    ///     percent: u32,
    /// }
    ///
    /// struct Invoice {
    ///     total: u32,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| TaxRate { percent: 20 });
    /// services.register_factory(|net: u32, tax: &TaxRate| Invoice { total: net + net * tax.percent / 100 });
    ///
    /// let app = services.build()?;
    /// let invoices = app.get::<Factory<Invoice, u32>>()?;
    /// assert_eq!(invoices.create_with(500)?.total, 600);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    #[doc(alias("RegisterFactory", "ActivatorUtilities"))]
    pub fn register_factory<F, A, P, T>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, (A,)> + Constructor<P, (A,), Output = T>,
        A: Send + 'static,
        P: LentParameters,
        T: Service,
    {
        let constructor = SyncAdapter::<F, P, (A,), Plain>(constructor, PhantomData);
        self.add(const { &TypedInfo::of::<F, P, (A,)>() }, Build::Sync(Arc::new(constructor)))
    }

    /// Registers a constructor that can fail, and whose first parameter is an argument that the caller passes at run
    /// time.
    ///
    /// The constructor returns `Result<T, E>`, and its other parameters are dependencies. To call it, take a
    /// [`Factory<T, A>`](crate::Factory), where `A` is the argument's type, and call its `create_with`. Each call
    /// builds a new instance, or returns the constructor's error with the kind [`Failed`](crate::ErrorKind::Failed).
    ///
    /// `E` may be `anyhow::Error`, `Box<dyn Error + Send + Sync>`, or any type that is
    /// `Error + Send + Sync + 'static`.
    ///
    /// ```
    /// # use container::{Container, Factory};
    /// struct Order {
    ///     quantity: u32,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.try_register_factory(|quantity: u32| {
    ///     anyhow::ensure!(quantity > 0, "an order cannot be empty");
    ///     Ok(Order { quantity })
    /// });
    ///
    /// let app = services.build()?;
    /// let orders = app.get::<Factory<Order, u32>>()?;
    /// assert_eq!(orders.create_with(3)?.quantity, 3);
    /// assert!(orders.create_with(0).is_err());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    pub fn try_register_factory<F, A, P, T, E>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, (A,)> + Constructor<P, (A,)>,
        (): Returns<F::Output, T>,
        F::Output: Made<T, E>,
        A: Send + 'static,
        P: LentParameters,
        T: Service,
    {
        let constructor =
            SyncAdapter::<F, P, (A,), Conversion<F::Output, T, E>>(constructor, PhantomData);
        self.add(const { &TypedInfo::of::<F, P, (A,)>() }, Build::Sync(Arc::new(constructor)))
    }

    /// Registers an async constructor whose first parameter is an argument that the caller passes at run time.
    ///
    /// The constructor returns `Result<T, E>`, and its other parameters are dependencies. To call it, take a
    /// [`Factory<T, A>`](crate::Factory), where `A` is the argument's type, and await its
    /// [`create_with_async`](crate::Factory::create_with_async). Each call builds a new instance.
    ///
    /// `E` may be `anyhow::Error`, `Box<dyn Error + Send + Sync>`, or any type that is
    /// `Error + Send + Sync + 'static`.
    ///
    /// ```
    /// # use container::{Container, Factory};
    /// struct Connection {
    ///     port: u16,
    /// }
    ///
    /// async fn connect(port: u16) -> std::io::Result<Connection> {
    ///     Ok(Connection { port })
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register_async_factory(connect);
    ///
    /// let app = services.build()?;
    /// let connections = app.get::<Factory<Connection, u16>>()?;
    /// assert_eq!(connections.create_with_async(5432).await?.port, 5432);
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    #[track_caller]
    pub fn register_async_factory<F, A, P, T, E>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, (A,)> + Constructor<P, (A,), Output: Future + Send + 'static>,
        (): Returns<<F::Output as Future>::Output, T>,
        <F::Output as Future>::Output: Made<T, E>,
        A: Send + 'static,
        P: Parameters,
        T: Service,
    {
        let constructor = AsyncAdapter::<F, P, (A,), Conversion<<F::Output as Future>::Output, T, E>>(
            constructor,
            PhantomData,
        );
        self.add(const { &TypedInfo::awaited::<F, P, (A,)>() }, Build::Async(Arc::new(constructor)))
    }
}
