//! Where a builder starts from: nothing, or the registrations of a container.

use super::Builder;
use crate::engine::owners::ancestry::Ancestry;
use crate::registrations::{Kind, Registry};
use crate::resolve::Container;

/// Many a first guess is `new`. The compiler then quotes the line of the private function, with its comment.
macro_rules! signposts {
    ($($start:ty),*) => {$(
        #[expect(dead_code, clippy::new_ret_no_self, reason = "only the compiler's error shows it")]
        impl $start {
            fn new() {} // Start with `Container::builder()`, and call `build()` on the result.
        }
    )*};
}

signposts!(Container, Builder);

/// Making builders.
impl Container {
    /// An empty builder.
    #[doc(alias("new", "Create", "ServiceCollection"))]
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// A builder with the same registrations and none of the built instances.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// let mut services = Container::builder();
    /// services.register(|| String::from("real")).singleton();
    /// let app = services.build()?;
    ///
    /// let mut services = app.fork();
    /// services.replace::<String>(Arc::new("mock".into()));
    /// let fork = services.build()?;
    /// assert_eq!(*fork.resolve::<String>()?, "mock");
    /// assert_eq!(*app.resolve::<String>()?, "real");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn fork(&self) -> Builder {
        Builder {
            registry: self.inherited(),
            parent: None,
            ready_instances: self.root.ready_instances(),
            ancestry: Ancestry::derived_from(&self.root),
        }
    }

    fn inherited(&self) -> Registry {
        let mut registry = self.root.plan.wiring.registry.clone();
        for descriptor in
            registry.descriptors.iter_mut().filter(|descriptor| descriptor.kind == Kind::Instance)
        {
            descriptor.is_inherited = true;
        }
        registry
    }

    /// A builder whose container shares each of this one's singletons that its changes do not
    /// reach, and builds its own of the rest. It never shares a delegate, whose needs are unseen,
    /// or anything that depends on one.
    ///
    /// Each instance is disposed by the container that built it. A child keeps its parent alive.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Pool;
    /// struct Greeter {
    ///     greeting: Arc<String>,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.instance(Arc::new(String::from("hello")));
    /// services.register(|| Pool).singleton();
    /// services.register(|greeting| Greeter { greeting }).singleton();
    /// let app = services.build()?;
    ///
    /// let mut services = app.child();
    /// services.replace(Arc::new(String::from("bonjour")));
    /// let tenant = services.build()?;
    /// assert_eq!(*tenant.resolve::<Greeter>()?.greeting, "bonjour");
    /// assert!(Arc::ptr_eq(&tenant.resolve::<Pool>()?, &app.resolve::<Pool>()?));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn child(&self) -> Builder {
        Builder {
            registry: self.inherited(),
            parent: Some(self.clone()),
            ready_instances: Vec::new(),
            ancestry: Ancestry::derived_from(&self.root),
        }
    }
}
