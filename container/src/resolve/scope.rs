//! Defines [`Scope`], which resolves and owns the services of one request, job or transaction.

use std::fmt;
use std::sync::Arc;

use super::methods::lookup_methods;
use crate::background::PollerGuard;
use crate::engine::construction::lookup::Lookup;
use crate::engine::owners::open_ref::OpenRef;
use crate::engine::owners::scope_state::{Role, ScopeState};
use crate::engine::owners::shards::ShardRef;
use crate::error::Result;
use crate::key::{Key, Service, Type};
use crate::lifetime::Outcome;
use crate::stack::{ServiceId, errors};
use crate::storage::Instance;

/// Resolves and owns the services of one request, job or transaction. [`Container::scope`](crate::Container::scope)
/// opens a scope.
///
/// A scope owns one instance of each [scoped](crate::Registration::scoped) service. It also owns the transients with
/// dispose hooks that are resolved through the scope. A clone refers to the same scope.
///
/// Do the work in [`run`](Self::run), or call [`close`](Self::close) when the work has succeeded. Dropping the last
/// clone also closes the scope, but the dispose hooks are then told that the work did not succeed.
///
/// ```
/// use container::Container;
/// use std::sync::Arc;
///
/// struct User {
///     name: &'static str,
/// }
///
/// struct Basket {
///     owner: Arc<User>,
/// }
///
/// let mut services = Container::builder();
/// services.scope_input::<User>();
/// services.register(|owner| Basket { owner }).scoped();
/// let app = services.build()?;
///
/// let request = app.scope();
/// request.provide(Arc::new(User { name: "guest" }))?;
/// assert_eq!(request.resolve::<Basket>()?.owner.name, "guest");
/// request.close()?;
/// # Ok::<(), anyhow::Error>(())
/// ```
#[derive(Clone)]
pub struct Scope {
    /// The state that all clones of the scope share. This reference keeps the scope open.
    pub(crate) state: OpenRef<ScopeState>,
    /// A guard that keeps the container's unfinished background jobs from being dropped, because this scope's async
    /// calls may still poll them. An example of such a job is the rollback of a cancelled scope.
    pub(crate) poller_guard: Arc<PollerGuard>,
    /// Whether a second `provide` call for the same type logs a warning instead of returning an error.
    ///
    /// This is set when two web middleware layers share a request's scope, because the inner layer cannot know which
    /// values the outer layer has provided.
    pub(crate) accepts_repeated_inputs: bool,
}

lookup_methods!(Scope);

/// # Inputs, nested scopes and failure
///
/// These methods give a scope a value such as the current user, open another scope inside the scope, and record that
/// the scope's work has failed.
impl Scope {
    /// Gives this scope its value of a [scope input](crate::Builder::scope_input), such as the current user. Services
    /// in the scope can then depend on `T`.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct RequestId(u64);
    ///
    /// let mut services = Container::builder();
    /// services.scope_input::<RequestId>();
    /// let app = services.build()?;
    ///
    /// let scope = app.scope();
    /// scope.provide(Arc::new(RequestId(7)))?;
    /// assert_eq!(scope.resolve::<RequestId>()?.0, 7);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// If a test has replaced the input with a mock, the scope uses the mock, and this call does nothing.
    ///
    /// # Errors
    /// - `Missing` if `T` was not declared as a scope input.
    /// - `Duplicate` if this scope already has a `T`, because it was given one or has already used the `T` of an outer
    ///   scope. The scope keeps the first value.
    /// - `Closed` if the scope has been closed.
    pub fn provide<T: ?Sized + Service>(&self, value: Arc<T>) -> Result<()> {
        self.provide_instance(const { Type::of::<T>() }, Arc::new(value))
    }

    /// Opens a scope that is nested in this scope.
    ///
    /// The nested scope has its own instances of the scoped services. It uses this scope's inputs, unless you
    /// [`provide`](Self::provide) other values to the nested scope.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct User;
    /// struct Transaction;
    ///
    /// let mut services = Container::builder();
    /// services.scope_input::<User>();
    /// services.register(|| Transaction).scoped();
    /// let app = services.build()?;
    ///
    /// let request = app.scope();
    /// request.provide(Arc::new(User))?;
    /// let step = request.scope();
    /// assert!(Arc::ptr_eq(&step.resolve::<User>()?, &request.resolve::<User>()?));
    /// assert!(!Arc::ptr_eq(&step.resolve::<Transaction>()?, &request.resolve::<Transaction>()?));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[must_use = "the scope closes when it is dropped"]
    pub fn scope(&self) -> Self {
        let parent = &self.state;
        let state =
            ScopeState::new(parent.shard.clone(), Some(parent.clone()), parent.role, parent.opener);
        Self { state, poller_guard: self.poller_guard.clone(), accepts_repeated_inputs: false }
    }

    /// Records that the scope's work has failed, so that the dispose hooks get [`Outcome::Failed`] when the scope
    /// closes. A transaction then rolls back.
    ///
    /// ```
    /// # use container::{Container, Outcome};
    /// # use std::sync::OnceLock;
    /// #[derive(Default)]
    /// struct Transaction {
    ///     outcome: OnceLock<Outcome>,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(Transaction::default).scoped().on_dispose_with(|transaction, outcome| {
    ///     transaction.outcome.get_or_init(|| outcome);
    ///     Ok(())
    /// });
    /// let app = services.build()?;
    ///
    /// let scope = app.scope();
    /// let transaction = scope.resolve::<Transaction>()?;
    /// scope.mark_failed();
    /// scope.close()?;
    /// assert_eq!(transaction.outcome.get(), Some(&Outcome::Failed));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn mark_failed(&self) {
        self.state.store.mark(Outcome::Failed);
    }

    /// Opens a scope that belongs directly to a container, and is not nested in another scope. `opener` is the service
    /// whose `ScopeFactory` or background task opens the scope, if any.
    #[inline]
    pub(crate) fn new(container: ShardRef, role: Role, opener: Option<ServiceId>) -> Self {
        let ShardRef { shard, poller_guard } = container;
        let state = ScopeState::new(shard, None, role, opener);
        Self { state, poller_guard, accepts_repeated_inputs: false }
    }

    /// Stores `value` as this scope's input of the type `service`. This is the part of [`provide`](Self::provide) that
    /// is not generic.
    pub(crate) fn provide_instance(&self, service: Type, value: Instance) -> Result<()> {
        self.lookup().check_open()?;
        let plan = &self.state.root().plan;
        let wanted = service.id();
        let Some(&(_, input)) = plan.inputs.iter().find(|(declared, _)| *declared == wanted) else {
            return plan.provide_to_no_input(Key::plain(service));
        };
        let was_vacant = self.state.store.fill_vacant(input, value)?;
        if was_vacant {
            return Ok(());
        }
        if !self.accepts_repeated_inputs {
            return Err(errors::provided_twice(input));
        }
        tracing::warn!(
            "two layers provide {} to one request, and the outer layer's value stays",
            service.name()
        );
        Ok(())
    }

    /// Returns the `Lookup` that finds and resolves services in this scope.
    #[inline]
    pub(crate) fn lookup(&self) -> Lookup<'_> {
        Lookup { root: self.state.root(), scope: Some(&self.state), delegate: None }
    }
}

impl fmt::Debug for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope")
            .field("closed", &!self.state.store.is_open())
            .finish_non_exhaustive()
    }
}
