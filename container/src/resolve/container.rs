use std::fmt;
use std::sync::Arc;

use super::Scope;
use super::methods::lookup_methods;
use crate::engine::construction::lookup::Lookup;
use crate::engine::lifecycle::close_lock::CloseMode;
use crate::engine::owners::open_ref::{OpenRef, OwnerState};
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::Role;
use crate::engine::owners::shards::Shards;
use crate::error::Result;
use crate::graph::Graph;
use crate::wiring::Findings;

/// A checked set of services, and the singletons built from them.
///
/// Clones are cheap and share everything. Dropping the last one closes the container, unless a
/// scope or child still keeps it alive. Instances that were handed out stay valid.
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
#[derive(Clone)]
#[doc(alias("IServiceProvider", "ServiceProvider"))]
pub struct Container {
    pub(crate) root: Arc<Root>,
    pub(crate) shards: Arc<Shards>,
}

impl Container {
    pub(crate) fn from_open_ref(root: &OpenRef<Root>) -> Self {
        Self { root: Arc::clone(root), shards: Shards::of(root) }
    }

    /// A hold of its own on the container, which counts as no `Container`.
    pub(crate) fn open_ref(&self) -> OpenRef<Root> {
        self.shards.root().clone()
    }

    /// Opens a scope, with its own scoped instances.
    ///
    /// [`run`](Self::run) does not wait for such a scope until it begins to close. To have `run` wait, make it
    /// a unit of work with [`Scope::run`], or open it from a [`ScopeFactory`](crate::ScopeFactory).
    #[inline]
    #[must_use = "the scope closes when it is dropped"]
    #[doc(alias("CreateScope"))]
    pub fn scope(&self) -> Scope {
        Scope::new(self.shards.shard_ref(), Role::Plain, None)
    }

    /// The wiring, as data and as drawings. Builds nothing.
    pub fn graph(&self) -> Graph {
        let wiring = &self.root.plan.wiring;
        Graph::new(wiring, Findings { warnings: wiring.warnings(), ..Findings::default() })
    }

    /// Runs the dispose hooks of what this container built, dependents first. From then on it, its
    /// scopes and its children answer [`Closed`](crate::ErrorKind::Closed). Close those first, since
    /// each runs its own hooks, and a scope can no longer commit. Its [`run`](Self::run) ends, and so do
    /// those of its children. The singletons are dropped only with the last clone of the container.
    /// Closing again does nothing.
    ///
    /// # Errors
    /// `Failed` with [every hook that failed](crate::Error::failures) or panicked. `AsyncRequired`
    /// if there are async hooks to run; nothing has then been closed.
    pub fn close(&self) -> Result<()> {
        self.root.owner().close_blocking(CloseMode::BLOCKING)
    }

    /// [`close`](Self::close), with async hooks too. First it gives a `run` one second to end, and waits
    /// for the scopes and children that were cancelled or have begun to close. If it is cancelled, its own
    /// hook in progress is dropped, and the rest stay for the next call.
    ///
    /// # Errors
    /// `Failed` with [every hook that failed](crate::Error::failures) or panicked.
    pub async fn close_async(&self) -> Result<()> {
        self.root.close_async().await
    }

    #[inline]
    pub(crate) fn lookup(&self) -> Lookup<'_> {
        Lookup { root: &self.root, scope: None, delegate: None }
    }
}

lookup_methods!(Container);

impl fmt::Debug for Container {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Container")
            .field("registrations", &self.root.plan.wiring.registry.descriptors.len())
            .field("closed", &!self.root.store.is_open())
            .finish_non_exhaustive()
    }
}
