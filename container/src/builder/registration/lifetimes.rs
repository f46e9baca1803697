//! The `Registration` methods that set a service's lifetime, such as `singleton` and `scoped`. The lifetime decides
//! when the container builds a new instance, and when it reuses an existing instance.

use super::Registration;
use crate::key::Service;
use crate::lifetime::Lifetime;
use crate::registrations::{Descriptor, Setting};

/// # Lifetimes
///
/// These options choose when the container builds a new instance of a service, and when it reuses an existing instance.
impl<T: ?Sized + Service> Registration<'_, T> {
    /// Makes the service a singleton: the container builds one instance on first use, and shares that instance.
    ///
    /// A singleton cannot depend on a scoped service, and `build` reports such a dependency.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Cache;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Cache).singleton();
    ///
    /// let app = services.build()?;
    /// assert!(Arc::ptr_eq(&app.resolve::<Cache>()?, &app.resolve::<Cache>()?));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("AsSingleton", "AddSingleton"))]
    pub fn singleton(self) -> Self {
        self.descriptor.set_lifetime(Lifetime::Singleton);
        self
    }

    /// Makes the service scoped: each [`Scope`](crate::Scope), such as one web request, builds its own instance on
    /// first use.
    ///
    /// A scoped service must be resolved from a scope, and not from the container.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Cart;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Cart).scoped();
    ///
    /// let app = services.build()?;
    /// let request = app.scope();
    /// let cart = request.resolve::<Cart>()?;
    /// assert!(Arc::ptr_eq(&cart, &request.resolve::<Cart>()?));
    /// assert!(!Arc::ptr_eq(&cart, &app.scope().resolve::<Cart>()?));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("AddScoped"))]
    pub fn scoped(self) -> Self {
        self.descriptor.set_lifetime(Lifetime::Scoped);
        self
    }

    /// Makes the service transient: every resolve and every dependent gets a new instance. This is the default
    /// lifetime.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Receipt;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Receipt).transient();
    ///
    /// let app = services.build()?;
    /// assert!(!Arc::ptr_eq(&app.resolve::<Receipt>()?, &app.resolve::<Receipt>()?));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("AsTransient", "AddTransient"))]
    pub fn transient(self) -> Self {
        self.descriptor.set_lifetime(Lifetime::Transient);
        self
    }

    /// Builds this singleton at start-up instead of on first use, so that a failing constructor is noticed at once.
    ///
    /// [`build`](crate::Builder::build) constructs the singleton. If the singleton or one of its dependencies is
    /// async, [`Container::start`](crate::Container::start) constructs it instead. Only a singleton can be eager.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    /// struct Templates;
    /// static IS_LOADED: AtomicBool = AtomicBool::new(false);
    ///
    /// fn load_templates() -> Templates {
    ///     IS_LOADED.store(true, SeqCst);
    ///     Templates
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(load_templates).singleton().eager();
    ///
    /// let app = services.build()?;
    /// assert!(IS_LOADED.load(SeqCst));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn eager(self) -> Self {
        self.descriptor.set(Setting::Eager);
        self
    }

    /// Gives each thread its own instance of the service. An instance is released when its thread or the container
    /// ends.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Buffer;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Buffer).per_thread();
    ///
    /// let app = services.build()?;
    /// let here = app.resolve::<Buffer>()?;
    /// assert!(Arc::ptr_eq(&here, &app.resolve::<Buffer>()?));
    ///
    /// let there = std::thread::spawn(move || app.resolve::<Buffer>()).join().unwrap()?;
    /// assert!(!Arc::ptr_eq(&here, &there));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("AsSingletonPerThread"))]
    pub fn per_thread(self) -> Self {
        self.descriptor.set_lifetime(Lifetime::PerThread);
        self
    }

    /// Shares one instance among all the services that a single call of `resolve` builds. The next call gets a new
    /// instance.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Timestamp;
    /// struct Header(Arc<Timestamp>);
    /// struct Report(Arc<Header>, Arc<Timestamp>);
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Timestamp).per_resolve();
    /// services.register(Header);
    /// services.register(Report);
    ///
    /// let app = services.build()?;
    /// let Report(header, timestamp) = &*app.resolve::<Report>()?;
    /// assert!(Arc::ptr_eq(&header.0, timestamp));
    /// assert!(!Arc::ptr_eq(&app.resolve::<Timestamp>()?, timestamp));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("PerResolve"))]
    pub fn per_resolve(self) -> Self {
        self.descriptor.set_lifetime(Lifetime::PerResolve);
        self
    }

    /// Keeps up to `max` instances of the service in a pool, and reuses an instance once every `Arc` of it has been
    /// dropped.
    ///
    /// If all the instances are in use, the container builds another. A resolve therefore never waits for a free
    /// instance.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    /// struct Parser {
    ///     id: usize,
    /// }
    /// static BUILT: AtomicUsize = AtomicUsize::new(0);
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Parser { id: BUILT.fetch_add(1, SeqCst) }).pooled(4);
    ///
    /// let app = services.build()?;
    /// let first = app.resolve::<Parser>()?;
    /// let second = app.resolve::<Parser>()?;
    /// assert_eq!([first.id, second.id], [0, 1]);
    ///
    /// drop(first);
    /// assert_eq!(app.resolve::<Parser>()?.id, 0);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[doc(alias("AsPooled"))]
    pub fn pooled(self, max: usize) -> Self {
        self.descriptor.set_lifetime(Lifetime::Pooled { max });
        self
    }
}

// These methods are not generic, so they are compiled once and not for each of the user's types.
impl Descriptor {
    fn set_lifetime(&mut self, lifetime: Lifetime) {
        self.set(Setting::Lifetime(lifetime));
    }
}
