//! Defines `Container::fork` and `Container::child`. Both return a builder that starts with a copy of an existing
//! container's registrations. A fork builds its own singletons, whereas a child can share those of its parent.

use crate::builder::Builder;
use crate::engine::owners::ancestry::Ancestry;
use crate::registrations::{Kind, Registry};
use crate::resolve::Container;

/// # Forks and children
///
/// These methods return a builder for a new container that starts with this container's registrations.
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
    /// A [delegate](Builder::delegate) is a closure that resolves its own dependencies, so the container cannot know
    /// whether a replacement affects it. A child therefore never shares a singleton that is built by a delegate, or
    /// that depends on a delegate.
    ///
    /// Each instance is disposed by the container that built it. While a child exists, dropping the parent does not
    /// close the parent.
    pub fn child(&self) -> Builder {
        Builder {
            registry: self.inherited_registry(),
            parent: Some(self.clone()),
            ready_instances: Vec::new(),
            ancestry: Ancestry::derived_from(&self.root),
        }
    }

    /// Returns a copy of this container's registrations, for a fork or child container. Values that were registered
    /// with `instance` are marked as inherited, so that the new container does not run their hooks a second time.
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
