//! A linked constructor with its lifetime and hooks: one for each node of the graph.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use rustc_hash::FxHashSet;
use tracing::Span;

use super::checkpoints::AwaitPlan;
use crate::check::Reached;
use crate::declare::Kind;
use crate::engine::link::recipe::LinkedConstructor;
use crate::engine::{Argument, Attempt, Context, Hooks, Role, Root, Supplied};
use crate::error::text::short_name;
use crate::error::{Error, Result};
use crate::key::{Name, Type};
use crate::lifetime::Lifetime;
use crate::storage::{Claim, Found, Instance, Pool, Store, ThreadStore};
use crate::sync::AtomicBool;
use crate::trail::{self, ServiceId, faults};

pub(crate) struct Producer {
    pub id: ServiceId,
    /// The service inside the decorators, which has the hooks, or else this one.
    pub undecorated: ServiceId,
    pub lifetime: Lifetime,
    pub kind: Kind,
    pub is_optional_input: bool,
    pub service: Type,
    pub name: Option<Name>,
    pub constructor: LinkedConstructor,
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
    /// An instance, as the lifetime has it.
    pub fn get(&self, cx: &Context<'_>, argument: Argument<'_>) -> Result<Instance> {
        match self.lifetime {
            Lifetime::Transient => self.create(cx, Some(&mut Supplied::new(argument, &mut []))),
            Lifetime::Pooled { .. } => self.get_pooled(cx),
            _ => self.get_cached(cx),
        }
    }

    fn get_cached(&self, cx: &Context<'_>) -> Result<Instance> {
        let mut thread = None;
        let place = self.place(cx, &mut thread)?;
        match place.store().find(self.id, self.id, cx.origin, Instance::clone)? {
            Found::Filled(instance) => Ok(instance),
            Found::Claimed(claim) => self.fill_in_span(place, claim, cx),
        }
    }

    #[inline]
    pub fn fill_in_span(
        &self,
        place: Place<'_>,
        claim: Claim<'_>,
        cx: &Context<'_>,
    ) -> Result<Instance> {
        let _span = self.span().map(Span::entered);
        self.fill(place, claim, cx)
    }

    /// Builds the instance for a claimed slot.
    pub fn fill(&self, place: Place<'_>, claim: Claim<'_>, cx: &Context<'_>) -> Result<Instance> {
        if self.lifetime.outlives_scopes() {
            return self.fill_long_lived(place, claim, cx);
        }
        let built = self.create(&shared_context(cx), None);
        built.and_then(|instance| claim.fill(instance.clone()).map(|()| instance))
    }

    fn fill_long_lived(
        &self,
        place: Place<'_>,
        claim: Claim<'_>,
        cx: &Context<'_>,
    ) -> Result<Instance> {
        let attempt = self.long_lived_attempt(place, claim, cx);
        let built = self.create(&attempt.context(cx), None);
        self.keep(place, attempt, built)
    }

    /// `thread` keeps the calling thread's store alive, if that is the place.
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

    fn get_pooled(&self, cx: &Context<'_>) -> Result<Instance> {
        if let Some(idle) = self.lend(cx)? {
            return Ok(idle);
        }
        let attempt = Attempt::for_long_lived(cx.root, (self.id, self.lifetime), None);
        let _span = self.span().map(Span::entered);
        let built = self.create(&attempt.context(cx), None);
        self.admit(cx, attempt, built)
    }

    pub fn lend(&self, cx: &Context<'_>) -> Result<Option<Instance>> {
        let _step = trail::enter(self.id)?;
        let recycle = |instance: &Instance| {
            let mut hooks = self.hooks.iter().flat_map(|hooks| &hooks.recycle);
            let recycled = hooks.try_for_each(|hook| hook(instance));
            recycled.map_err(|cause| faults::hook_failed(self.id, "recycle", cause))
        };
        Ok(self.pool.as_ref().and_then(|it| it.lend((&cx.root.store, &cx.root.plan), recycle)))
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
    #[inline]
    pub fn create(
        &self,
        cx: &Context<'_>,
        supplied: Option<&mut Supplied<'_>>,
    ) -> Result<Instance> {
        self.require_owner(cx)?;
        self.apply_hooks((self.constructor.call)(cx, supplied)?, cx)
    }

    /// Whether it is an optional input that the scope was not given.
    #[inline]
    pub fn is_absent(&self, cx: &Context<'_>) -> bool {
        self.is_optional_input && cx.scope.is_some_and(|scope| !scope.has_input(self.undecorated))
    }

    /// Refuses to build what nobody would dispose.
    pub fn require_owner(&self, cx: &Context<'_>) -> Result<()> {
        let Some(hooks) = self.hooks.as_ref().filter(|it| !it.dispose.is_empty()) else {
            return Ok(());
        };
        match cx.scope {
            None if cx.long_lived().is_none() => Err(faults::ownerless(self.id)),
            Some(scope) if scope.role == Role::Blocking && hooks.are_async().any(|it| it) => {
                Err(faults::needs_verify_async(self.id))
            }
            _ => Ok(()),
        }
    }

    pub fn apply_hooks(&self, instance: Instance, cx: &Context<'_>) -> Result<Instance> {
        let (Some(hooks), id) = (&self.hooks, self.id) else { return Ok(instance) };
        for hook in &hooks.create {
            let _step = trail::enter(id)?;
            hook(&instance).map_err(|cause| faults::failed_after_creation(id, cause))?;
        }
        if !hooks.dispose.is_empty() {
            let group = cx.attempt.map(Attempt::use_group);
            cx.store().add_disposals(
                &cx.root.plan,
                (id, &instance, self.holds_handle),
                hooks.are_async(),
                group,
            )?;
        }
        Ok(instance)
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

/// For building what others in the scope will share, which no caller's attempt may clean up.
pub(crate) fn shared_context<'a>(cx: &Context<'a>) -> Context<'a> {
    Context { attempt: cx.attempt.filter(|it| it.long_lived.is_some()), ..*cx }
}

/// Whether anybody may be listening for spans. It is one load.
#[inline]
pub(crate) fn is_traced() -> bool {
    tracing::Level::DEBUG <= tracing::level_filters::LevelFilter::current()
}
