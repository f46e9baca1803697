//! A linked constructor with its lifetime and hooks: one for each node of the graph.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use rustc_hash::FxHashSet;
use tracing::Span;

use super::checkpoints::AwaitPlan;
use crate::engine::owners::hand_over::discard;
use crate::engine::{
    Argument, Arguments, Attempt, Build, Construct, Context, Failure, Hooks, Link, Role, Root,
    Route, Served, Supplied, View, Wrap,
};
use crate::error::text::short_name;
use crate::error::{Error, Result};
use crate::key::{Name, Type};
use crate::lifetime::Lifetime;
use crate::registrations::Kind;
use crate::storage::{Claim, Disposal, Found, Instance, Pool, Store, ThreadStore};
use crate::sync::AtomicBool;
use crate::trail::{self, ServiceId, faults};
use crate::wiring::Reached;

pub(crate) struct Producer {
    pub id: ServiceId,
    /// The service inside the decorators, which has the hooks, or else this one.
    pub undecorated: ServiceId,
    pub lifetime: Lifetime,
    pub route: Route,
    pub kind: Kind,
    pub is_optional_input: bool,
    pub service: Type,
    pub name: Option<Name>,
    pub build: Build,
    /// For a sync constructor, a copy that has typed links, and so takes nothing that is supplied.
    pub linked: Option<Box<dyn Construct>>,
    /// One for each parameter. Those of decorators begin with what they wrap.
    pub links: Box<[Link]>,
    pub hooks: Option<Box<Hooks>>,
    pub pool: Option<Box<Pool>>,
    /// Present if building it could run an async constructor.
    pub awaiting: Option<Box<AwaitPlan>>,
    /// It is a transient that may add dispose hooks, its own or those of others, for its caller.
    pub leaves_hooks_to_caller: bool,
    /// Its instances may hold a handle, themselves or through their dependencies.
    pub holds_handle: bool,
    /// What a delegate has asked for so far.
    pub observed: Mutex<FxHashSet<Reached>>,
    /// For a ready instance that another container may dispose, whether one has.
    pub is_disposed_elsewhere: Option<Arc<std::sync::atomic::AtomicBool>>,
    /// Set once a singleton is in its slot, which spares async callers the container's lock.
    pub is_built: AtomicBool,
}

/// Where a cached lifetime keeps its instance.
#[derive(Clone, Copy)]
pub(crate) enum Place<'a> {
    Resolve(&'a Store),
    Scope(&'a Store),
    Container(&'a Arc<Root>),
    Thread(&'a ThreadStore),
}

impl<'a> Place<'a> {
    #[inline]
    pub fn store(self) -> &'a Store {
        match self {
            Self::Resolve(store) | Self::Scope(store) => store,
            Self::Container(root) => &root.store,
            Self::Thread(thread) => &thread.instances,
        }
    }
}

impl Producer {
    /// An instance, as the lifetime has it. Only a transient takes a run-time argument.
    #[inline(never)]
    pub fn get(&self, cx: &Context<'_>, argument: Argument<'_>) -> Result<Instance> {
        match argument {
            Some(_) => self.create(cx, argument, &mut []),
            None if self.route == Route::General => self.get_generally(cx),
            None => Failure::around(|failure| Arguments::new(cx, &[], failure).produce_by(self)),
        }
    }

    /// It is for all cases, where `building` is for the usual ones.
    pub(super) fn get_generally(&self, cx: &Context<'_>) -> Result<Instance> {
        match self.lifetime {
            Lifetime::Transient => self.create(cx, None, &mut []),
            Lifetime::Pooled { .. } => self.get_pooled(cx),
            _ => self.get_cached(cx),
        }
    }

    #[inline(never)]
    fn get_cached(&self, cx: &Context<'_>) -> Result<Instance> {
        let mut thread = None;
        let place = self.place(cx, &mut thread)?;
        match place.store().find(self.id, self.id, cx.origin)? {
            Found::Filled(instance) => Ok(instance),
            Found::Claimed(claim) => self.fill(place, claim, cx, self.span()),
        }
    }

    /// Builds the instance for a claimed slot. It is one function, since a debug build has one frame
    /// for each function at each link of a chain.
    #[inline(never)]
    pub fn fill(
        &self,
        place: Place<'_>,
        claim: Claim<'_>,
        cx: &Context<'_>,
        span: Option<Span>,
    ) -> Result<Instance> {
        let _span = span.as_ref().map(Span::enter);
        if self.lifetime.outlives_scopes() {
            let attempt = self.long_lived_attempt(place, claim, cx);
            let built = self.create(&attempt.context(cx), None, &mut []);
            return self.keep(place, attempt, built);
        }
        let built = self.create(&shared_context(cx), None, &mut []);
        built.and_then(|instance| claim.fill(instance.clone()).map(|()| instance))
    }

    /// `thread` keeps the calling thread's store alive, if that is the place.
    #[inline]
    pub fn place<'a>(
        &self,
        cx: &Context<'a>,
        thread: &'a mut Option<Arc<ThreadStore>>,
    ) -> Result<Place<'a>> {
        Ok(match (self.lifetime, cx.scope) {
            (Lifetime::Scoped, Some(scope)) => Place::Scope(&scope.store),
            (Lifetime::Scoped, None) => return Err(self.out_of_reach(cx)),
            (Lifetime::Singleton, _) => match &self.is_disposed_elsewhere {
                Some(it) if it.load(Ordering::Acquire) => {
                    return Err(faults::disposed_by_source(self.id));
                }
                _ => Place::Container(Root::home_of(cx.root, self.id)),
            },
            (Lifetime::PerThread, _) => match cx.attempt.and_then(Attempt::constructing) {
                Some(it) if it.lifetime != Lifetime::PerThread => return Err(self.out_of_reach(cx)),
                _ => Place::Thread(thread.insert(ThreadStore::current(cx.root)?)),
            },
            _ => Place::Resolve(cx.per_resolve.store()),
        })
    }

    #[cold]
    fn out_of_reach(&self, cx: &Context<'_>) -> Error {
        match cx.long_lived() {
            Some(it) => faults::captive((self.id, self.lifetime), (it.service, it.lifetime)),
            None => faults::outside_scope(self.id),
        }
    }

    pub fn long_lived_attempt<'a>(
        &self,
        place: Place<'a>,
        claim: Claim<'a>,
        cx: &Context<'a>,
    ) -> Attempt<'a> {
        let root = if let Place::Container(root) = place { root } else { cx.root };
        Attempt::for_long_lived(root, (self.id, self.lifetime), Some(claim))
    }

    pub fn keep(
        &self,
        place: Place<'_>,
        attempt: Attempt<'_>,
        built: Result<Instance>,
    ) -> Result<Instance> {
        let (instance, group) = attempt.finish(built)?;
        match place {
            Place::Thread(thread) => thread.groups.lock().extend(group),
            Place::Container(_) => self.is_built.store(true, Ordering::Release),
            Place::Resolve(_) | Place::Scope(_) => {}
        }
        Ok(instance)
    }

    #[inline(never)]
    fn get_pooled(&self, cx: &Context<'_>) -> Result<Instance> {
        if let Some(idle) = self.lend(cx)? {
            return Ok(idle);
        }
        let attempt = Attempt::for_long_lived(cx.root, (self.id, self.lifetime), None);
        let _span = self.span().map(Span::entered);
        let built = self.create(&attempt.context(cx), None, &mut []);
        self.admit(cx, attempt, built)
    }

    pub fn lend(&self, cx: &Context<'_>) -> Result<Option<Instance>> {
        let _step = trail::enter(self.id)?;
        let recycle = |instance: &Instance| {
            let recycled =
                self.hooks.iter().try_for_each(|it| Hooks::run_all(&it.recycle, instance));
            recycled.map_err(|cause| faults::hook_failed(self.id, "recycle", cause))
        };
        Ok(self.pool.as_ref().and_then(|it| it.lend((&cx.root.store, &**cx.root), recycle)))
    }

    /// Gives a new instance to the pool.
    pub fn admit(
        &self,
        cx: &Context<'_>,
        attempt: Attempt<'_>,
        built: Result<Instance>,
    ) -> Result<Instance> {
        let (instance, group) = attempt.finish(built)?;
        self.pool.iter().for_each(|pool| pool.admit(&cx.root.store, instance.clone(), group));
        Ok(instance)
    }

    /// A new instance, with its hooks.
    pub fn create(
        &self,
        cx: &Context<'_>,
        argument: Argument<'_>,
        supplied: &mut [Option<Supplied>],
    ) -> Result<Instance> {
        self.require_owner(cx)?;
        let step = trail::enter(self.id)?;
        let instance = Failure::around(|failure| {
            self.construct(&mut Arguments::new(cx, &self.links, failure).with(argument, supplied))
        })?;
        drop(step);
        self.apply_hooks(&instance, cx).map(|()| instance)
    }

    #[inline(always)]
    pub(super) fn construct(&self, arguments: &mut Arguments<'_>) -> Option<Instance> {
        match &self.linked {
            Some(linked) if arguments.has_nothing_supplied() => linked.construct(arguments),
            _ => self.construct_unlinked(arguments),
        }
    }

    #[inline(never)]
    fn construct_unlinked(&self, arguments: &mut Arguments<'_>) -> Option<Instance> {
        match &self.build {
            Build::Sync(constructor) => constructor.construct(arguments),
            Build::Decorators(all) => decorate(&all.0, &all.1, arguments),
            _ => arguments.failure.catch(self.without_calling(arguments.cx)),
        }
    }

    fn without_calling(&self, cx: &Context<'_>) -> Result<Instance> {
        match &self.build {
            Build::Ready(instance) => Ok(instance.clone()),
            Build::Input => {
                let provided = cx.scope.and_then(|scope| scope.input(self.id));
                let is_of_factory = cx.scope.is_some_and(|it| it.role == Role::OfFactory);
                provided.ok_or_else(|| faults::not_provided(self.id, is_of_factory))
            }
            _ => Err(faults::needs_await(self.id)),
        }
    }

    /// Whether it is an optional input that the scope was not given.
    #[inline]
    pub fn is_absent(&self, cx: &Context<'_>) -> bool {
        self.is_optional_input && cx.scope.is_some_and(|scope| !scope.has_input(self.undecorated))
    }

    /// Refuses to build what nobody would dispose.
    #[inline]
    pub fn require_owner(&self, cx: &Context<'_>) -> Result<()> {
        let Some(hooks) = self.hooks.as_ref().filter(|it| !it.dispose.is_empty()) else {
            return Ok(());
        };
        match cx.scope {
            None if cx.long_lived().is_none() => Err(faults::ownerless(self.id)),
            Some(scope)
                if scope.role == Role::Blocking
                    && hooks.sorts.iter().any(|it| it.is_async && !it.follows_success) =>
            {
                Err(faults::needs_verify_async(self.id))
            }
            _ => Ok(()),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn apply_hooks(&self, instance: &Instance, cx: &Context<'_>) -> Result<()> {
        let Some(hooks) = &self.hooks else { return Ok(()) };
        if !hooks.create.is_empty() {
            self.run_create_hooks(hooks, instance)?;
        }
        if hooks.dispose.is_empty() {
            return Ok(());
        }
        let group = cx.attempt.map(Attempt::use_group);
        let owned = (self.id, instance, self.holds_handle);
        cx.store().add_disposals(owned, &hooks.sorts, group).map_err(|it| too_late(cx, it))
    }

    #[inline(never)]
    fn run_create_hooks(&self, hooks: &Hooks, instance: &Instance) -> Result<()> {
        let _step = trail::enter(self.id)?;
        let created = Hooks::run_all(&hooks.create, instance);
        created.map_err(|cause| faults::failed_after_creation(self.id, cause))
    }

    /// The span around building a cached instance.
    #[inline]
    pub fn span(&self) -> Option<Span> {
        (is_traced() && !matches!(self.kind, Kind::Instance | Kind::Input)).then(|| self.new_span())
    }

    #[cold]
    fn new_span(&self) -> Span {
        tracing::debug_span!(
            "build",
            service = short_name(self.service.name()),
            name = self.name.as_deref(),
            lifetime = %self.lifetime,
        )
    }
}

#[cold]
fn too_late(cx: &Context<'_>, disposals: Vec<Disposal>) -> Error {
    let disposed = discard(cx.root, cx.scope, disposals);
    faults::closed().leaving(disposed)
}

#[inline(never)]
fn decorate(
    layers: &[Arc<dyn Wrap>],
    view: &View,
    arguments: &mut Arguments<'_>,
) -> Option<Instance> {
    let innermost = layers[0].wrap(arguments.wrapped()?, arguments)?;
    let wrap = |inner, layer: &Arc<dyn Wrap>| layer.wrap(Served::Uncast(view, inner), arguments);
    layers[1..].iter().try_fold(innermost, wrap)
}

/// For building what others in the scope will share, which no caller's attempt may clean up.
pub(crate) fn shared_context<'a>(cx: &Context<'a>) -> Context<'a> {
    Context { attempt: cx.attempt.filter(|it| it.long_lived.is_some()), ..*cx }
}

/// Whether anybody may be listening for spans. It is one load.
#[inline]
pub(crate) fn is_traced() -> bool {
    tracing::Level::DEBUG <= tracing::level_filters::LevelFilter::current()
}
