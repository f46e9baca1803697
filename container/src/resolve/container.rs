//! Defines [`Container`], which builds an application's services on request and keeps the singletons.

use std::fmt;
use std::sync::Arc;

use super::Scope;
use super::methods::lookup_methods;
use crate::engine::construction::lookup::Lookup;
use crate::engine::owners::open_ref::OpenRef;
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::Role;
use crate::engine::owners::shards::Shards;
use crate::graph::Graph;
use crate::wiring::Findings;

/// Builds an application's services on request, and keeps the singletons among them.
///
/// Create a container with [`builder`](Self::builder) and [`build`](crate::Builder::build), which checks that every
/// dependency is registered. Then call [`resolve`](Self::resolve) to get a service, [`scope`](Self::scope) for each
/// request or job, and [`close`](Self::close) at shutdown. In a test, [`fork`](Self::fork) the container to replace
/// services with mocks.
///
/// ```
/// use container::Container;
/// use std::sync::Arc;
///
/// struct Clock;
///
/// let mut services = Container::builder();
/// services.register(|| Clock).singleton();
/// let app = services.build()?;
///
/// assert!(Arc::ptr_eq(&app.resolve::<Clock>()?, &app.resolve::<Clock>()?));
/// app.close()?;
/// # Ok::<(), anyhow::Error>(())
/// ```
///
/// A clone is cheap, and refers to the same container. The container closes when its last clone, its last scope and
/// its last child container have been dropped. The instances that you have resolved stay valid after that.
#[derive(Clone)]
#[doc(alias("IServiceProvider", "ServiceProvider"))]
pub struct Container {
    /// The state that all clones of the container share.
    pub(crate) root: Arc<Root>,
    /// The reference counts that keep the container open. There are several, so that threads which open scopes do not
    /// contend for one count.
    pub(crate) shards: Arc<Shards>,
}

lookup_methods!(Container);

/// # Scopes and the dependency graph
///
/// These methods open a scope for one request or job, and describe how the container's services depend on each other.
impl Container {
    /// Opens a new [`Scope`] for one request, job or transaction. Each scope has its own instance of every
    /// [scoped](crate::Registration::scoped) service, and shares the container's singletons.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Basket;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Basket).scoped();
    /// let app = services.build()?;
    ///
    /// let request = app.scope();
    /// let basket = request.resolve::<Basket>()?;
    /// assert!(Arc::ptr_eq(&basket, &request.resolve::<Basket>()?));
    ///
    /// let other_request = app.scope();
    /// assert!(!Arc::ptr_eq(&basket, &other_request.resolve::<Basket>()?));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// When [`Container::run`] shuts down, it waits for such a scope only if the scope has begun to close. To make the
    /// shutdown wait for your work, do the work in [`Scope::run`], or use a [`ScopeFactory`](crate::ScopeFactory).
    #[inline]
    #[must_use = "the scope closes when it is dropped"]
    #[doc(alias("CreateScope"))]
    pub fn scope(&self) -> Scope {
        Scope::new(self.shards.shard_ref(), Role::Plain, None)
    }

    /// Returns the [`Graph`] of the container's services and their dependencies, which you can inspect or draw. No
    /// constructor runs.
    ///
    /// ```
    /// # use container::Container;
    /// struct Config;
    /// struct Server;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Config).singleton();
    /// services.register(|_: std::sync::Arc<Config>| Server);
    /// let app = services.build()?;
    ///
    /// assert_eq!(app.graph().to_string(), "Server [transient]\n└─ Config [singleton]\n");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn graph(&self) -> Graph {
        let wiring = &self.root.plan.wiring;
        Graph::new(wiring, Findings { warnings: wiring.warnings(), ..Findings::default() })
    }

    pub(crate) fn from_open_ref(root: &OpenRef<Root>) -> Self {
        Self { root: Arc::clone(root), shards: Shards::of(root) }
    }

    /// Returns a new reference that keeps the container open, for the library's own use.
    ///
    /// Unlike a clone of the `Container`, this reference does not make [`Root::is_kept_by_user`] report that the user
    /// still has the container.
    pub(crate) fn open_ref(&self) -> OpenRef<Root> {
        self.shards.root().clone()
    }

    /// Returns the `Lookup` that finds and resolves services in this container, outside any scope.
    #[inline]
    pub(crate) fn lookup(&self) -> Lookup<'_> {
        Lookup { root: &self.root, scope: None, delegate: None }
    }
}

impl fmt::Debug for Container {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Container")
            .field("registrations", &self.root.plan.wiring.registry.descriptors.len())
            .field("closed", &!self.root.store.is_open())
            .finish_non_exhaustive()
    }
}
