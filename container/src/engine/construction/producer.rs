//! Defines the [`Producer`], which builds the instances of one service. This module also has the *sync driver*, which
//! is the code that builds an instance without awaiting.

use std::sync::Arc;

use parking_lot::Mutex;
use rustc_hash::FxHashSet;
use tracing::Span;

use super::arguments::FAILURE_STORES_ERROR;
use super::checkpoints::AwaitPlan;
use super::filling::{CacheLocation, Filling};
use crate::engine::construction::arguments::{Argument, Arguments};
use crate::engine::construction::attempt::Attempt;
use crate::engine::construction::context::Context;
use crate::engine::owners::open_ref::OwnerState;
use crate::engine::owners::scope_state::Role;
use crate::engine::plan::hooks::Hooks;
use crate::engine::plan::links::Link;
use crate::engine::plan::recipe::{Build, DecoratorFn};
use crate::error::Result;
use crate::error::text::short_name;
use crate::key::{Name, Type};
use crate::lifetime::Lifetime;
use crate::registrations::Kind;
use crate::stack::{self, ServiceId, errors};
use crate::storage::{Claim, Found, Instance, Pool};
use crate::sync::AtomicBool;
use crate::wiring::DependencyEdge;

/// Says what disposes an instance: nothing, the container when it closes, or a scope when it closes. After an await, a
/// resolve uses this value to check that its dependencies have not been disposed in the meantime.
///
/// A greater variant means a shorter life, so the `max` over several instances describes the shortest-lived instance.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum DisposedBy {
    Nobody,
    Container,
    Scope,
}

/// The object that builds and caches the instances of one service, and runs the service's hooks.
///
/// Each registration has one `Producer`. A registration can be resolved under several types, such as a struct and a
/// trait object. Each of those types that has decorators gets an additional `Producer`, which calls the decorators.
pub(crate) struct Producer {
    pub id: ServiceId,
    /// The id of the service without its decorators, which is the id under which its hooks are registered.
    ///
    /// A decorated service has two `Producer`s: an inner producer calls the constructor, and an outer producer calls
    /// the decorators. In both, this field is the inner producer's id. Without decorators, it equals the field `id`.
    pub undecorated: ServiceId,
    pub lifetime: Lifetime,
    pub kind: Kind,
    /// Whether the service is a factory that takes a run-time argument.
    pub takes_argument: bool,
    /// Whether the service is an optional scope input: a value that the user may, but need not, pass to
    /// `Scope::provide`.
    pub is_optional_input: bool,
    /// Whether the service is a placeholder that `stub_missing` added for an unregistered type. An `Option` dependency
    /// receives `None` instead of such a placeholder.
    pub is_stub: bool,
    pub service: Type,
    pub name: Option<Name>,
    pub build: Build,
    /// The steps for fetching the constructor's parameters, in order. Most steps point to a dependency. For a
    /// decorator, the first step points to the wrapped service.
    pub links: Box<[Link]>,
    /// The service's create, recycle and dispose hooks, or `None` if there are no hooks to run.
    pub hooks: Option<Box<Hooks>>,
    /// The pool of instances, if the lifetime is pooled.
    pub pool: Option<Box<Pool>>,
    /// The precomputed data for resolving this service asynchronously. It is `None` if building the service never runs
    /// an async constructor, either its own or a dependency's.
    pub awaiting: Option<Box<AwaitPlan>>,
    /// Whether this service is transient, and building it can register dispose hooks for itself or for its transient
    /// dependencies.
    ///
    /// A transient is used only by the service that it was built for. If the construction of that service is cancelled,
    /// the cancelled construction must therefore run these hooks.
    pub leaves_hooks_to_caller: bool,
    /// Says what disposes the shortest-lived of this service's direct and indirect dependencies: the scope, the
    /// container, or nothing. If that scope or container closes while an async resolve is awaiting, the resolve fails
    /// instead of using a disposed dependency.
    pub dependencies_disposed_by: DisposedBy,
    /// Says whose close makes an instance of this service unusable, by disposing the instance or one of its
    /// dependencies: the scope's, the container's, or nobody's. If that close happens while a dependent service is
    /// being built asynchronously, the dependent fails instead of using a disposed instance.
    pub disposed_by: DisposedBy,
    /// Whether an instance may contain a handle such as `Lazy`, either directly or inside one of its dependencies.
    ///
    /// The flag affects the order of disposal. Disposing the newest instance first normally disposes each service
    /// before its dependencies. That order can be wrong for a `Lazy`, whose value is newer than the service that uses
    /// the value.
    pub contains_handle: bool,
    /// The dependencies that this service's constructor has resolved through a `Resolver` so far. Such a constructor
    /// declares no dependencies, so the order of disposal is computed from this set.
    pub observed: Mutex<FxHashSet<DependencyEdge>>,
    /// A shared flag that says whether another container has begun to dispose this service's instance. Once the flag is
    /// set, resolving the service fails.
    ///
    /// The field is `Some` only for a value that was passed to `Builder::instance`, has dispose hooks, and was
    /// inherited from another container.
    pub is_disposed_elsewhere: Option<Arc<std::sync::atomic::AtomicBool>>,
    /// Whether the service is a singleton that has been built and cached. Async callers read this flag to avoid
    /// locking the container's store.
    pub is_built: AtomicBool,
}

// Release builds force `get`, `get_from_slot`, `fill` and `create` inline, so that a whole construction is a single
// function call. Without that, a request takes 50% longer and about 12% more instructions. Debug builds do not inline
// them, because the merged stack frame would be large, and a chain of dependencies repeats that frame for each service.
impl Producer {
    /// Returns an instance of the service without awaiting. The service's lifetime decides whether the instance is new
    /// or reused.
    ///
    /// `argument` contains the value, if any, that the user passed to a `Factory` call. That value is moved to the
    /// constructor. Only a transient service can take such a value, so `argument` is ignored for other lifetimes.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get(&self, context: &Context<'_>, argument: &mut Argument<'_>) -> Result<Instance> {
        match (self.lifetime, context.scope) {
            (Lifetime::Scoped, Some(scope)) => {
                self.get_from_slot(CacheLocation::Scope(&scope.store), context)
            }
            (Lifetime::Transient, _) => self.create(context, argument.take(), &mut []),
            _ => Ok(self.get_outside_scope(context)?),
        }
    }

    /// Returns an instance of a service that no scope caches: a singleton, per-thread, pooled or per-resolve service. A
    /// scoped service reaches this function only if there is no scope, which is an error.
    ///
    /// These less frequent cases are split from `get` to keep that inlined function small.
    #[inline(never)]
    fn get_outside_scope(&self, context: &Context<'_>) -> Result<Instance> {
        match self.lifetime {
            Lifetime::Pooled { .. } => self.get_pooled(context),
            _ => self.get_from_slot(self.cache_location(context, &mut None)?, context),
        }
    }

    /// Returns the service's cached instance from `cache_location`, and builds the instance first if none is cached.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn get_from_slot(
        &self,
        cache_location: CacheLocation<'_>,
        context: &Context<'_>,
    ) -> Result<Instance> {
        let frame = cache_location.frame(self.id, context);
        // If another thread has claimed the slot, `find` blocks until that thread has filled or released the slot. It
        // fails if the owner is closing, if the wait would be a cycle, or if a suspended future has the claim.
        match cache_location.store().find(self.id, frame, context.origin)? {
            Found::Filled(instance) => Ok(instance),
            Found::Claimed(claim) => {
                let span = self.span();
                self.fill(cache_location, claim, context, span.as_deref())
            }
        }
    }

    /// Builds an instance without awaiting, stores the instance in the cache entry that `claim` has reserved, and
    /// returns the instance.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn fill(
        &self,
        cache_location: CacheLocation<'_>,
        claim: Claim<'_>,
        context: &Context<'_>,
        span: Option<&Span>,
    ) -> Result<Instance> {
        let _entered = span.map(Span::enter);
        // `filling` now owns the claim. If the constructor panics, dropping `filling` releases the claim, so that
        // callers who are waiting for the slot do not hang.
        let filling = Filling::begin(self, cache_location, claim, context, false);
        let own_context = filling.context(context);
        let built = self.create(own_context.as_ref().unwrap_or(context), None, &mut []);
        filling.finish(self, built)
    }

    /// Returns an idle instance from the pool, or builds a new instance and adds it to the pool.
    fn get_pooled(&self, context: &Context<'_>) -> Result<Instance> {
        if let Some(idle) = self.check_out(context)? {
            return Ok(idle);
        }
        // There is no slot to claim, because any number of threads may build pooled instances at once.
        let attempt = Attempt::for_long_lived(context.root, self.id, self.lifetime, None);
        let _entered = self.span().map(|span| span.entered());
        let built = self.create(&attempt.context(context), None, &mut []);
        self.add_to_pool(context, attempt, built)
    }

    /// Takes an idle instance from the pool and runs its recycle hooks. Returns `None` if no instance can be reused.
    pub fn check_out(&self, context: &Context<'_>) -> Result<Option<Instance>> {
        // The hooks are user code that may resolve services, so cycle detection and the depth limit must see this call.
        let _frame = stack::push(context.frame(self.id))?;
        let Some(pool) = &self.pool else { return Ok(None) };
        let recycle = |instance: &Instance| {
            let Some(hooks) = &self.hooks else { return Ok(()) };
            Hooks::run_all(&hooks.recycle, instance)
                .map_err(|cause| errors::hook_failed(self.id, "recycle", cause))
        };
        // The pool disposes surplus instances, and instances whose recycle hook fails. A failure of those dispose hooks
        // is logged, and does not fail this resolve.
        let dispose = |group, outcome| {
            context.root.owner().dispose_early(group, outcome);
        };
        Ok(pool.check_out(&context.root.store, recycle, dispose))
    }

    /// Ends the construction of a pooled instance. If `built` is `Ok`, adds the instance to the pool and returns it.
    pub fn add_to_pool(
        &self,
        context: &Context<'_>,
        attempt: Attempt<'_>,
        built: Result<Instance>,
    ) -> Result<Instance> {
        let (instance, group) = attempt.finish(built)?;
        if let Some(pool) = &self.pool {
            pool.add(&context.root.store, instance.clone(), group);
        }
        Ok(instance)
    }

    /// Builds and returns a new instance without awaiting: calls the constructor, runs the create hooks, and registers
    /// the dispose hooks. `supplied` contains the dependencies that an async caller has built in advance.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn create(
        &self,
        context: &Context<'_>,
        argument: Argument<'_>,
        supplied: &mut [Option<Instance>],
    ) -> Result<Instance> {
        self.require_owner(context)?;
        let _locator_guard = context.guard_locator();
        // Pushing the frame fails at the depth limit, before a long chain can overflow the thread's stack.
        let frame = stack::push(context.frame(self.id))?;

        // The constructor builds its dependencies as it fetches them from `arguments`. The cast shortens the lifetime
        // of the argument's reference.
        let mut arguments =
            Arguments::new(context, &self.links, argument.map(|value| value as _), supplied);
        let returned = match &self.build {
            Build::Sync(constructor) => constructor.construct(&mut arguments),
            Build::Decorators(layers) => decorate(layers, &mut arguments),
            _ => arguments.catch(self.instance_without_constructor(context)),
        };
        arguments.finish()?;
        let mut instance = returned.expect(FAILURE_STORES_ERROR);
        drop(frame);

        if let Some(hooks) = &self.hooks {
            instance = self.apply_hooks(hooks, instance, context)?;
        }
        Ok(instance)
    }

    /// Handles a sync resolve of a service that has no sync constructor to call. The result depends on how the service
    /// was registered:
    ///
    /// - For `Builder::instance`, it is the registered value.
    /// - For a value that each scope gets from `Scope::provide`, it is that value, or an error if none was provided.
    /// - For an async constructor, it is an `AsyncRequired` error.
    fn instance_without_constructor(&self, context: &Context<'_>) -> Result<Instance> {
        match &self.build {
            Build::Ready(instance) => Ok(instance.clone()),
            Build::Input => {
                let provided = context.scope.and_then(|scope| scope.input(self.id));
                let is_of_factory =
                    context.scope.is_some_and(|scope| scope.role == Role::OfFactory);
                provided.ok_or_else(|| errors::not_provided(self.id, is_of_factory))
            }
            _ => Err(errors::needs_await(self.id, self.how_to_start(context))),
        }
    }

    /// Returns a hint that tells the user how to make `start` build this async singleton, for example by adding
    /// `.eager()`. The hint appears in the error that a sync resolve returns when the singleton is not built yet.
    ///
    /// Returns `None` unless `start` skipped the singleton because of the builder option `start_required`.
    #[cold]
    fn how_to_start(&self, context: &Context<'_>) -> Option<String> {
        let plan = &context.root.plan;
        let node = plan.ids.node(context.long_lived()?.service)?;
        if plan.wiring.registry.starts_required && plan.is_left_out_at_start(node) {
            Some(plan.wiring.how_to_start(node))
        } else {
            None
        }
    }

    /// Returns whether the service is an optional scope input (a value passed to `Scope::provide`) that was not
    /// provided to the context's scope.
    #[inline]
    pub fn is_absent(&self, context: &Context<'_>) -> bool {
        self.is_optional_input
            && context.scope.is_some_and(|scope| !scope.has_input(self.undecorated))
    }

    /// Returns a `Closed` error if one of this service's dependencies may have been disposed. Call this function after
    /// an await, because the scope or container may have closed in the meantime.
    pub fn check_dependencies_not_disposed(&self, context: &Context<'_>) -> Result<()> {
        let are_usable = match self.dependencies_disposed_by {
            DisposedBy::Nobody => true,
            DisposedBy::Container => context.root.is_open(),
            // This check includes the container, because a scope counts as closed once its container has closed.
            DisposedBy::Scope => context.is_open(),
        };
        if are_usable { Ok(()) } else { Err(errors::closed()) }
    }

    /// Checks that a new instance of the service would have an owner, such as a scope, to run its dispose hooks later.
    /// Returns an error if the service has dispose hooks and no owner can run them.
    ///
    /// For example, a transient has no owner if the user resolves it directly from the container, outside any scope.
    #[inline]
    pub fn require_owner(&self, context: &Context<'_>) -> Result<()> {
        match &self.hooks {
            Some(hooks) => self.require_owner_of(hooks, context),
            None => Ok(()),
        }
    }

    #[inline(never)]
    fn require_owner_of(&self, hooks: &Hooks, context: &Context<'_>) -> Result<()> {
        if hooks.dispose.is_empty() {
            return Ok(());
        }
        match context.scope {
            // The instance belongs neither to a scope nor to a long-lived instance. If the container kept the hooks,
            // it would grow with every resolve.
            None if context.long_lived().is_none() => Err(errors::ownerless(self.id)),
            // The scope of `verify` closes without awaiting, so it cannot run an async dispose hook.
            Some(scope)
                if scope.role == Role::Blocking
                    && hooks.kinds().any(|kind| kind.is_async && !kind.follows_success) =>
            {
                Err(errors::needs_verify_async(self.id))
            }
            _ => Ok(()),
        }
    }

    /// Runs the create hooks of a new instance, and then registers its dispose hooks with the scope or container.
    #[inline(never)]
    pub fn apply_hooks(
        &self,
        hooks: &Hooks,
        instance: Instance,
        context: &Context<'_>,
    ) -> Result<Instance> {
        self.run_create_hooks(hooks, &instance, context)?;
        self.add_dispose_hooks(hooks, &instance, context)?;
        Ok(instance)
    }

    fn run_create_hooks(
        &self,
        hooks: &Hooks,
        instance: &Instance,
        context: &Context<'_>,
    ) -> Result<()> {
        if hooks.create.is_empty() {
            return Ok(());
        }
        // A hook may resolve services, so the service still counts as under construction.
        let _frame = stack::push(context.frame(self.id))?;
        Hooks::run_all(&hooks.create, instance)
            .map_err(|cause| errors::failed_after_creation(self.id, cause))
    }

    /// Registers the dispose hooks of a new instance with the scope or container. If that scope or container has begun
    /// to close, disposes the instance instead and returns a `Closed` error.
    fn add_dispose_hooks(
        &self,
        hooks: &Hooks,
        instance: &Instance,
        context: &Context<'_>,
    ) -> Result<()> {
        if hooks.dispose.is_empty() {
            return Ok(());
        }
        // During an attempt the hooks join the attempt's group, so that they can run early if the attempt is abandoned.
        let group = context.attempt.map(Attempt::use_group);
        let store = context.store();
        match store.add_disposals(self.id, instance, self.contains_handle, hooks.kinds(), group) {
            Ok(()) => Ok(()),
            Err(refused_hooks) => {
                // A close began while the constructor was running, and will never see these hooks. Run them separately,
                // so that the instance is still disposed.
                let pending_cleanup = context.owner().discard(|| refused_hooks);
                Err(errors::closed().with_pending_cleanup(pending_cleanup))
            }
        }
    }

    // Callers open a span only for a cached or pooled instance. A transient gets no span of its own.
    /// Creates the debug-level tracing span that covers building an instance of this service. Returns `None` if debug
    /// tracing is off. Also returns `None` if there is nothing to build, because the user supplies the value through
    /// `Builder::instance` or `Scope::provide`.
    #[inline]
    pub fn span(&self) -> Option<Box<Span>> {
        let is_traced = tracing::Level::DEBUG <= tracing::level_filters::LevelFilter::current();
        if is_traced && !matches!(self.kind, Kind::Instance | Kind::Input) {
            Some(self.new_span())
        } else {
            None
        }
    }

    #[cold]
    fn new_span(&self) -> Box<Span> {
        Box::new(tracing::debug_span!(
            "build",
            service = short_name(self.service.name()),
            name = self.name.as_deref(),
            lifetime = %self.lifetime,
        ))
    }
}

/// Calls a service's decorators from the innermost to the outermost, and returns the outermost decorator's instance.
/// If a decorator fails, its error is stored in `arguments` and the result is `None`.
fn decorate(layers: &[Arc<dyn DecoratorFn>], arguments: &mut Arguments<'_>) -> Option<Instance> {
    // The innermost decorator receives `None`, and fetches the undecorated service from `arguments`.
    let mut wrapped = None;
    for layer in layers {
        wrapped = Some(layer.wrap(wrapped, arguments)?);
    }
    wrapped
}
