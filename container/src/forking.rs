//! Builders that start from the registrations of an existing container: forks and children.

use crate::builder::Builder;
use crate::engine::owners::ancestry::Ancestry;
use crate::registrations::{Kind, Registry};
use crate::resolve::Container;

/// # Forks and children
impl Container {
    /// Returns a builder that starts with a copy of this container's registrations.
    ///
    /// Use a fork in a test, to replace some services with mocks. The new container builds its own singletons, so
    /// nothing that you change affects this container. Only the ready values that were registered with
    /// [`instance`](Builder::instance) or [`replace`](Builder::replace) are shared.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Gateway {
    ///     url: &'static str,
    /// }
    ///
    /// struct Checkout {
    ///     gateway: Arc<Gateway>,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Gateway { url: "https://pay.example.com" }).singleton();
    /// services.register(|gateway| Checkout { gateway }).singleton();
    /// let app = services.build()?;
    ///
    /// let mut services = app.fork();
    /// services.replace(Arc::new(Gateway { url: "mock" }));
    /// let test_app = services.build()?;
    ///
    /// assert_eq!(test_app.resolve::<Checkout>()?.gateway.url, "mock");
    /// assert_eq!(app.resolve::<Checkout>()?.gateway.url, "https://pay.example.com");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn fork(&self) -> Builder {
        Builder {
            registry: self.inherited_registry(),
            parent: None,
            ready_instances: self.root.ready_instances(),
            ancestry: Ancestry::derived_from(&self.root),
        }
    }

    /// Returns a builder for a child container, which starts with this container's registrations and shares this
    /// container's singletons.
    ///
    /// If the child replaces a service, it builds its own instance of every singleton that depends on that service.
    /// For example, each tenant of an application can have its own settings, while all tenants share one pool.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Pool;
    ///
    /// struct Settings {
    ///     currency: &'static str,
    /// }
    ///
    /// struct Billing {
    ///     settings: Arc<Settings>,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.instance(Arc::new(Settings { currency: "USD" }));
    /// services.register(|| Pool).singleton();
    /// services.register(|settings| Billing { settings }).singleton();
    /// let app = services.build()?;
    ///
    /// let mut services = app.child();
    /// services.replace(Arc::new(Settings { currency: "EUR" }));
    /// let tenant = services.build()?;
    ///
    /// assert_eq!(tenant.resolve::<Billing>()?.settings.currency, "EUR");
    /// assert!(Arc::ptr_eq(&tenant.resolve::<Pool>()?, &app.resolve::<Pool>()?));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// A child never shares a singleton that is built by a [delegate](Builder::delegate), or that depends on a
    /// delegate, because the container cannot know what a delegate resolves.
    ///
    /// Each instance is disposed by the container that built it. Dropping the parent does not close it while a child
    /// exists.
    pub fn child(&self) -> Builder {
        Builder {
            registry: self.inherited_registry(),
            parent: Some(self.clone()),
            ready_instances: Vec::new(),
            ancestry: Ancestry::derived_from(&self.root),
        }
    }

    /// Returns a copy of this container's registrations for a fork or child. The ready instances are marked as
    /// inherited, so that their hooks do not run a second time.
    fn inherited_registry(&self) -> Registry {
        let mut registry = self.root.plan.wiring.registry.clone();
        for descriptor in &mut registry.descriptors {
            if descriptor.kind == Kind::Instance {
                descriptor.is_inherited = true;
            }
        }
        registry
    }
}
