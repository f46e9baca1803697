use std::fmt;
use std::sync::Arc;

use super::methods::lookup_methods;
use crate::background::{PollPriority, PollerGuard};
use crate::engine::construction::lookup::Lookup;
use crate::engine::lifecycle::close_lock::CloseMode;
use crate::engine::owners::open_ref::{OpenRef, OwnerState};
use crate::engine::owners::scope_state::{Role, ScopeState};
use crate::engine::owners::shards::ShardRef;
use crate::error::Result;
use crate::key::{Key, Service, Type};
use crate::lifetime::Outcome;
use crate::stack::{ServiceId, errors};
use crate::storage::Instance;

/// The instances of one request, job or transaction.
///
/// A scope owns one instance of each scoped service, and the disposable transients resolved through
/// it. Clones share all that. End it with [`close`](Self::close) when the work went well; dropping
/// the last clone closes it too, but tells the hooks that it did not.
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
    pub(crate) state: OpenRef<ScopeState>,
    pub(crate) poller_guard: Arc<PollerGuard>,
    /// Set for an inner web layer, which cannot know what an outer one has provided.
    pub(crate) accepts_repeated_inputs: bool,
}

impl Scope {
    #[inline]
    pub(crate) fn new(
        ShardRef { shard, poller_guard }: ShardRef,
        role: Role,
        opener: Option<ServiceId>,
    ) -> Self {
        let state = ScopeState::new(shard, None, role, opener);
        Self { state, poller_guard, accepts_repeated_inputs: false }
    }

    /// Gives this scope a value declared with [`scope_input`](crate::Builder::scope_input). If a
    /// test has replaced that input, the replacement wins and this does nothing.
    ///
    /// # Errors
    /// `Missing` if `T` is not a declared input. `Duplicate` if this scope already has one, its own
    /// or an outer scope's that it has used; the first value stays.
    pub fn provide<T: ?Sized + Service>(&self, value: Arc<T>) -> Result<()> {
        self.provide_instance(const { Type::of::<T>() }, Arc::new(value))
    }

    pub(crate) fn provide_instance(&self, service: Type, value: Instance) -> Result<()> {
        self.lookup().check_open()?;
        let (plan, id) = (&self.state.root().plan, service.id());
        let Some(&(_, input)) = plan.inputs.iter().find(|it| it.0 == id) else {
            return plan.provide_to_no_input(Key::plain(service));
        };
        let was_vacant = self.state.store.fill_vacant(input, value)?;
        match (was_vacant, self.accepts_repeated_inputs) {
            (true, _) => {}
            (false, true) => tracing::warn!(
                "two layers provide {} to one request, and the outer layer's value stays",
                service.name()
            ),
            (false, false) => return Err(errors::provided_twice(input)),
        }
        Ok(())
    }

    /// Opens a scope inside this one. It has its own instances, and sees this scope's inputs
    /// unless it is given its own.
    #[must_use = "the scope closes when it is dropped"]
    pub fn scope(&self) -> Self {
        let outer = &self.state;
        let state =
            ScopeState::new(outer.shard.clone(), Some(outer.clone()), outer.role, outer.opener);
        Self { state, poller_guard: self.poller_guard.clone(), accepts_repeated_inputs: false }
    }

    /// Records that the work went wrong, so that the hooks get [`Outcome::Failed`] when it closes.
    pub fn mark_failed(&self) {
        self.state.store.mark(Outcome::Failed);
    }

    /// Runs the dispose hooks of what this scope built, dependents first, and releases its instances.
    /// From then on it and the scopes inside it answer [`Closed`](crate::ErrorKind::Closed).
    ///
    /// # Errors
    /// Fails as [`Container::close`](crate::Container::close) does. `Closed` if its hooks were told that it had
    /// failed, because it was cancelled or its container had closed.
    pub fn close(&self) -> Result<()> {
        self.state.owner().close_blocking(CloseMode::BLOCKING)
    }

    /// [`close`](Self::close), with async hooks too. First it waits for the inner scopes that were
    /// cancelled or have begun to close.
    ///
    /// # Errors
    /// Fails as [`Container::close_async`](crate::Container::close_async) does.
    pub async fn close_async(&self) -> Result<()> {
        let close = self.state.owner().close_for_caller();
        self.state.root().background.poll_jobs_during(PollPriority::Low, close).await
    }

    #[inline]
    pub(crate) fn lookup(&self) -> Lookup<'_> {
        Lookup { root: self.state.root(), scope: Some(&self.state), delegate: None }
    }
}

lookup_methods!(Scope);

impl fmt::Debug for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope")
            .field("closed", &!self.state.store.is_open())
            .finish_non_exhaustive()
    }
}
