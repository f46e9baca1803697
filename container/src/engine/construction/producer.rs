//! A linked constructor with its lifetime and hooks, one for each node of the graph, and the sync driver.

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

/// The owner whose close may run a dispose hook. A later variant includes the earlier ones, because a
/// scope counts as closed once its container has closed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum DisposedBy {
    Nobody,
    Container,
    Scope,
}

pub(crate) struct Producer {
    pub id: ServiceId,
    /// The service inside the decorators, which has the hooks, or else this one.
    pub undecorated: ServiceId,
    pub lifetime: Lifetime,
    pub kind: Kind,
    pub takes_argument: bool,
    pub is_optional_input: bool,
    /// Whether it only fills in for a missing service, which an `Option` does not get.
    pub is_stub: bool,
    pub service: Type,
    pub name: Option<Name>,
    pub build: Build,
    /// The links of its parameters. Those of decorators begin with what they wrap.
    pub links: Box<[Link]>,
    pub hooks: Option<Box<Hooks>>,
    pub pool: Option<Box<Pool>>,
    /// Present if building it could run an async constructor.
    pub awaiting: Option<Box<AwaitPlan>>,
    /// Whether this is a transient that may add dispose hooks, its own or those of others, for its caller.
    pub leaves_hooks_to_caller: bool,
    /// Whose close may dispose one of the dependencies, at any depth.
    pub dependencies_disposed_by: DisposedBy,
    /// Whose close may dispose an instance of this service or one of its dependencies.
    pub disposed_by: DisposedBy,
    /// Whether the instances may hold a handle, themselves or through their dependencies.
    pub contains_handle: bool,
    /// What a delegate has asked for so far.
    pub observed: Mutex<FxHashSet<DependencyEdge>>,
    /// For a ready instance that another container may dispose, whether one has.
    pub is_disposed_elsewhere: Option<Arc<std::sync::atomic::AtomicBool>>,
    /// Set once a singleton is in its slot, which spares async callers the container's lock.
    pub is_built: AtomicBool,
}

impl Producer {
    /// An instance, as the lifetime has it. Only a transient takes a run-time argument.
    // A whole build is one stack frame. Without that, a request takes 50% longer.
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

    #[inline(never)]
    fn get_outside_scope(&self, context: &Context<'_>) -> Result<Instance> {
        match self.lifetime {
            Lifetime::Pooled { .. } => self.get_pooled(context),
            _ => self.get_from_slot(self.cache_location(context, &mut None)?, context),
        }
    }

    // A whole build is one stack frame. Without that, a request takes 50% longer.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn get_from_slot(
        &self,
        cache_location: CacheLocation<'_>,
        context: &Context<'_>,
    ) -> Result<Instance> {
        match cache_location.store().find(
            self.id,
            cache_location.frame(self.id, context),
            context.origin,
        )? {
            Found::Filled(instance) => Ok(instance),
            Found::Claimed(claim) => {
                let span = self.span();
                let instance = self.fill((cache_location, claim), context, span.as_deref())?;
                drop_if_some(span);
                Ok(instance)
            }
        }
    }

    /// Builds the instance for a claimed slot.
    // A whole build is one stack frame. Without that, a request takes 50% longer.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn fill(
        &self,
        slot: (CacheLocation<'_>, Claim<'_>),
        context: &Context<'_>,
        span: Option<&Span>,
    ) -> Result<Instance> {
        let _entered = span.map(Span::enter);
        let filling = Filling::begin(self, slot, context, false);
        let built =
            self.create(filling.context(context).as_ref().unwrap_or(context), None, &mut []);
        filling.finish(self, built)
    }

    fn get_pooled(&self, context: &Context<'_>) -> Result<Instance> {
        if let Some(idle) = self.check_out(context)? {
            return Ok(idle);
        }
        let attempt = Attempt::for_long_lived(context.root, (self.id, self.lifetime), None);
        let _span = self.span().map(|it| it.entered());
        let built = self.create(&attempt.context(context), None, &mut []);
        self.add_to_pool(context, attempt, built)
    }

    pub fn check_out(&self, context: &Context<'_>) -> Result<Option<Instance>> {
        let _frame = stack::push(context.frame(self.id))?;
        let recycle = |instance: &Instance| {
            let recycled =
                self.hooks.iter().try_for_each(|it| Hooks::run_all(&it.recycle, instance));
            recycled.map_err(|cause| errors::hook_failed(self.id, "recycle", cause))
        };
        let dispose = |group, outcome| drop(context.root.owner().dispose_early(group, outcome));
        Ok(self.pool.as_ref().and_then(|it| it.check_out(&context.root.store, recycle, dispose)))
    }

    /// Gives a new instance to the pool.
    pub fn add_to_pool(
        &self,
        context: &Context<'_>,
        attempt: Attempt<'_>,
        built: Result<Instance>,
    ) -> Result<Instance> {
        let (instance, group) = attempt.finish(built)?;
        self.pool.iter().for_each(|pool| pool.add(&context.root.store, instance.clone(), group));
        Ok(instance)
    }

    /// A new instance, with its hooks.
    // A whole build is one stack frame. Without that, a request takes 50% longer.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn create(
        &self,
        context: &Context<'_>,
        argument: Argument<'_>,
        supplied: &mut [Option<Instance>],
    ) -> Result<Instance> {
        self.require_owner(context)?;
        let locator = context.guard_locator();
        let frame = stack::push(context.frame(self.id))?;
        let mut arguments =
            Arguments::new(context, &self.links, argument.map(|it| it as _), supplied);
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
        drop_if_some(locator);
        Ok(instance)
    }

    fn instance_without_constructor(&self, context: &Context<'_>) -> Result<Instance> {
        match &self.build {
            Build::Ready(instance) => Ok(instance.clone()),
            Build::Input => {
                let provided = context.scope.and_then(|scope| scope.input(self.id));
                let is_of_factory = context.scope.is_some_and(|it| it.role == Role::OfFactory);
                provided.ok_or_else(|| errors::not_provided(self.id, is_of_factory))
            }
            _ => Err(errors::needs_await(self.id, self.how_to_start(context))),
        }
    }

    /// The call to add, if this is built for a singleton that `start_required` leaves out.
    #[cold]
    fn how_to_start(&self, context: &Context<'_>) -> Option<String> {
        let plan = &context.root.plan;
        let node = plan
            .ids
            .node(context.long_lived()?.service)
            .filter(|_| plan.wiring.registry.starts_required)?;
        plan.is_left_out_at_start(node).then(|| plan.wiring.how_to_start(node))
    }

    /// Whether the service is an optional input that the scope was not given.
    #[inline]
    pub fn is_absent(&self, context: &Context<'_>) -> bool {
        self.is_optional_input
            && context.scope.is_some_and(|scope| !scope.has_input(self.undecorated))
    }

    /// Returns `Closed` if a close may have disposed a dependency while the caller was suspended.
    pub fn check_dependencies_not_disposed(&self, context: &Context<'_>) -> Result<()> {
        let are_usable = match self.dependencies_disposed_by {
            DisposedBy::Nobody => true,
            DisposedBy::Container => context.root.is_open(),
            DisposedBy::Scope => context.is_open(),
        };
        if are_usable { Ok(()) } else { Err(errors::closed()) }
    }

    /// Refuses to build what nobody would dispose.
    #[inline]
    pub fn require_owner(&self, context: &Context<'_>) -> Result<()> {
        self.hooks.as_ref().map_or(Ok(()), |hooks| self.require_owner_of(hooks, context))
    }

    #[inline(never)]
    fn require_owner_of(&self, hooks: &Hooks, context: &Context<'_>) -> Result<()> {
        match context.scope {
            _ if hooks.dispose.is_empty() => Ok(()),
            None if context.long_lived().is_none() => Err(errors::ownerless(self.id)),
            Some(scope)
                if scope.role == Role::Blocking
                    && hooks.kinds().any(|it| it.is_async && !it.follows_success) =>
            {
                Err(errors::needs_verify_async(self.id))
            }
            _ => Ok(()),
        }
    }

    /// Runs the create hooks of a new instance, and gives its dispose hooks to the owner.
    #[inline(never)]
    pub fn apply_hooks(
        &self,
        hooks: &Hooks,
        instance: Instance,
        context: &Context<'_>,
    ) -> Result<Instance> {
        self.run_create_hooks(hooks, &instance, context)?;
        self.add_dispose_hooks(hooks, &instance, context).map(|()| instance)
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
        let _frame = stack::push(context.frame(self.id))?;
        let created = Hooks::run_all(&hooks.create, instance);
        created.map_err(|cause| errors::failed_after_creation(self.id, cause))
    }

    fn add_dispose_hooks(
        &self,
        hooks: &Hooks,
        instance: &Instance,
        context: &Context<'_>,
    ) -> Result<()> {
        if hooks.dispose.is_empty() {
            return Ok(());
        }
        let group = context.attempt.map(Attempt::use_group);
        let store = context.store();
        let added =
            store.add_disposals(self.id, instance, self.contains_handle, hooks.kinds(), group);
        added.map_err(|too_late| {
            let disposed = context.owner().discard(|| too_late);
            errors::closed().with_pending_cleanup(disposed)
        })
    }

    /// The span around building a cached instance, if anybody may be listening.
    #[inline]
    pub fn span(&self) -> Option<Box<Span>> {
        let is_traced = tracing::Level::DEBUG <= tracing::level_filters::LevelFilter::current();
        (is_traced && !matches!(self.kind, Kind::Instance | Kind::Input)).then(|| self.new_span())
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

/// Drops a guard that is nearly always `None`. The compiler would call its drop code even then.
#[inline]
fn drop_if_some(guard: Option<impl Sized>) {
    if let Some(guard) = guard {
        drop(guard);
    }
}

fn decorate(layers: &[Arc<dyn DecoratorFn>], arguments: &mut Arguments<'_>) -> Option<Instance> {
    layers.iter().try_fold(None, |inner, layer| layer.wrap(inner, arguments).map(Some))?
}
