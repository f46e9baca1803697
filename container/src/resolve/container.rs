use std::fmt;
use std::sync::Arc;

use super::lookup::{Lookup, lookup_methods};
use super::{Context, Root, Scope, ScopeState};
use crate::builder::{Builder, Kind};
use crate::check::Findings;
use crate::error::Result;
use crate::graph::Graph;
use crate::storage::PerResolve;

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
pub struct Container {
    pub(super) root: Arc<Root>,
}

impl Container {
    /// An empty builder.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Opens a unit of work, such as a request, with its own scoped instances.
    #[inline]
    #[must_use = "the scope closes when it is dropped"]
    pub fn scope(&self) -> Scope {
        Scope { state: ScopeState::new(self.root.clone(), None) }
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
    /// assert_eq!(*services.build()?.resolve::<String>()?, "mock");
    /// assert_eq!(*app.resolve::<String>()?, "real");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn fork(&self) -> Builder {
        let mut declared = self.root.plan.wiring().declared.clone();
        for entry in declared.entries.iter_mut().filter(|entry| entry.kind == Kind::Instance) {
            entry.borrowed = true;
        }
        Builder { declared, parent: None }
    }

    /// A builder whose container shares each of this one's singletons that its changes do not
    /// reach, and builds its own of the rest. It never shares a delegate, whose needs are unseen.
    ///
    /// Each instance is disposed by the container that built it. A child keeps its parent alive.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Pool;
    /// struct Greeter(Arc<String>);
    ///
    /// let mut services = Container::builder();
    /// services.instance(Arc::new(String::from("hello")));
    /// services.register(|| Pool).singleton();
    /// services.register(Greeter).singleton();
    /// let app = services.build()?;
    ///
    /// let mut services = app.child();
    /// services.replace(Arc::new(String::from("bonjour")));
    /// let tenant = services.build()?;
    /// assert_eq!(*tenant.resolve::<Greeter>()?.0, "bonjour");
    /// assert!(Arc::ptr_eq(&tenant.resolve::<Pool>()?, &app.resolve::<Pool>()?));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn child(&self) -> Builder {
        Builder { parent: Some(self.root.clone()), ..self.fork() }
    }

    /// The wiring, as data and as drawings. Builds nothing.
    pub fn graph(&self) -> Graph {
        Graph::new(self.root.plan.wiring(), Findings::default())
    }

    /// Runs the dispose hooks of what this container built, newest first. From then on it, its
    /// scopes and its children answer [`Closed`](crate::ErrorKind::Closed); close those first, as
    /// their instances are theirs to dispose. Closing again does nothing.
    ///
    /// # Errors
    /// `Failed` with [every hook that failed](crate::Error::failures) or panicked. `AsyncRequired`
    /// if there are async hooks to run; nothing has then been closed.
    pub fn close(&self) -> Result<()> {
        self.root.owner.close()
    }

    /// [`close`](Self::close), with async hooks too. If it is cancelled, the hook in progress is
    /// dropped and the rest stay for the next call.
    ///
    /// # Errors
    /// `Failed` with [every hook that failed](crate::Error::failures) or panicked.
    pub async fn close_async(&self) -> Result<()> {
        self.root.owner.close_async().await
    }
}

impl Lookup for Container {
    #[inline]
    fn root(&self) -> &Arc<Root> {
        &self.root
    }

    #[inline]
    fn is_open(&self) -> bool {
        self.root.is_open()
    }

    #[inline]
    fn context<'a>(&'a self, fresh: &'a PerResolve) -> Context<'a> {
        Context::new(&self.root, None, fresh)
    }
}

lookup_methods!(Container);

impl fmt::Debug for Container {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Container")
            .field("registrations", &self.root.plan.wiring().declared.entries.len())
            .field("closed", &self.root.owner.is_closed())
            .finish_non_exhaustive()
    }
}
