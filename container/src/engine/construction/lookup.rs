//! Implements methods such as `resolve` and `get` for `Container`, `Scope` and `Resolver`. All three types call this
//! module, which finds the requested service and returns it in type-erased form.

use std::any::TypeId;
use std::borrow::Cow;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::engine::construction::arguments::Arguments;
use crate::engine::construction::context::{Context, PerResolve};
use crate::engine::construction::producer::Producer;
use crate::engine::construction::provider::{CachedArc, OutParam, Provider};
use crate::engine::owners::root::Root;
use crate::engine::owners::scope_state::ScopeState;
use crate::engine::owners::tree::Owner;
use crate::engine::plan::links::Link;
use crate::engine::plan::recipe::NewOutParam;
use crate::error::Result;
use crate::key::{Key, Type};
use crate::lifetime::Lifetime;
use crate::registrations::{Cardinality, DependencySpec, Shape};
use crate::stack::{self, errors};
use crate::storage::Instance;

/// An untyped reference to the container, scope or `Resolver` on which the user called a method such as `resolve`. All
/// three types implement their resolving methods through this struct.
#[derive(Clone, Copy)]
pub(crate) struct Lookup<'a> {
    pub(crate) root: &'a Arc<Root>,
    pub(crate) scope: Option<&'a Arc<ScopeState>>,
    pub(crate) delegate: Option<&'a Delegate<'a>>,
}

/// A running call of a delegate, which is a constructor that resolves its own dependencies through a `Resolver`.
///
/// Those dependencies are built as part of the resolve that called the delegate, so they use the same scope and the
/// same per-resolve services.
pub(crate) struct Delegate<'a> {
    context: &'a Context<'a>,
    /// The index in the dependency graph of the service that is being constructed. If the constructor resolves a `Vec`
    /// of its own service type, this index is used to leave the service itself out of that `Vec`.
    node: Option<usize>,
    /// The services that were under construction when this constructor was called. If the constructor passes its
    /// `Resolver` to another thread, that thread copies the list, so that it can still detect cycles.
    stack: stack::Origin,
}

impl<'a> Delegate<'a> {
    /// Creates the state for one call of a delegate, which is a constructor that resolves its own dependencies through
    /// a `Resolver`. The delegate's service must be the innermost service that this thread is constructing.
    pub fn new(context: &'a Context<'a>) -> Self {
        let stack = stack::origin(|_| true);
        let node = stack.last().and_then(|top| context.root.plan.ids.node(top.frame.service()?));
        Self { context, node, stack }
    }

    /// Records that the running constructor has requested `dependency` through its `Resolver`, so that the
    /// constructor's service will be disposed before that dependency.
    ///
    /// `is_handle` is true if the constructor asked for a handle such as `Lazy`, which may build the dependency later.
    /// The record then overrides the default order of disposal, which is newest first.
    #[cold]
    fn observe(&self, dependency: &Producer, is_handle: bool) {
        let plan = &self.context.root.plan;
        let Some(delegate) = self.node else { return };
        let Some(node) = plan.ids.node(dependency.id) else { return };
        plan.observe(delegate, (node, is_handle));
    }

    pub fn lookup(&self) -> Lookup<'_> {
        Lookup { root: self.context.root, scope: self.context.scope, delegate: Some(self) }
    }
}

/// A typed variable that receives the result of `Container::get` and similar methods. The untyped engine uses this
/// trait to fetch a dependency whose type it cannot name.
pub(crate) trait Extract {
    /// Fetches one dependency from `arguments`, and stores the dependency in `self`.
    fn extract_from(&mut self, arguments: &mut Arguments<'_>);
}

/// The input from which `get` or `get_async` assembles the value that the user asked for, such as a `Vec<Arc<T>>`. It
/// lists the registered services that make up the value. It also keeps any of their instances that had to be obtained
/// beforehand, for example by awaiting an async constructor.
pub(crate) struct Prepared<'a> {
    links: Cow<'a, [Link]>,
    supplied: Vec<Option<Instance>>,
}

/// A list of services that has only a length marker of zero. It is used when the user asks for an `Option` or `Vec` of
/// an unregistered type, and produces `None` or an empty `Vec`.
static NO_MEMBERS: [Link; 1] = [Link::Count(0)];

impl<'a> Lookup<'a> {
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        Owner { root: self.root, scope: self.scope }.is_open()
    }

    /// Returns `Closed` if the container or scope no longer accepts resolves.
    pub(crate) fn check_open(&self) -> Result<()> {
        if self.is_open() { Ok(()) } else { Err(errors::closed()) }
    }

    /// Returns the `Context` in which to build a requested service. The context names the container, the scope, and the
    /// cache for services that are shared within one `resolve` call. That cache is normally `per_resolve`.
    ///
    /// A running constructor can also request services, through a `Resolver` parameter. If `self` stands for such a
    /// parameter, the result reuses the constructor's own context and cache, and `per_resolve` is ignored.
    #[inline]
    pub(crate) fn context<'b>(&self, per_resolve: &'b PerResolve) -> Context<'b>
    where
        'a: 'b,
    {
        let Some(Delegate { context, stack, .. }) = self.delegate else {
            return Context::new(self.root, self.scope, per_resolve);
        };
        // The delegate may be waiting for a thread that uses its resolver. The origin tells such a thread which
        // constructions it must not wait for.
        let origin = if context.origin.is_empty() { stack } else { context.origin };
        Context { origin, ..**context }
    }

    /// Lets a constructor use its `Resolver` on another thread without losing cycle detection. This method copies the
    /// list of services under construction from the constructor's thread to the current thread.
    ///
    /// Returns a guard that removes the copy when dropped, or `None` if `self` is not a `Resolver`.
    #[inline]
    fn continue_stack(&self) -> Option<stack::FrameGuard> {
        self.delegate.map(|delegate| stack::continue_stack(&delegate.stack))
    }

    /// Looks up the service with the type `id` and the given name, and returns the object that supplies its instances.
    /// If `name` is `None`, looks up the type's default registration.
    ///
    /// Returns `None` if there is no such service, or if the container or scope is not open.
    // Inlining makes the hash of the type a constant. The compiler does not inline by itself if there are many callers,
    // and resolving a built singleton then takes about a third more instructions.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn find(&self, id: TypeId, name: Option<&str>) -> Option<&'a Provider> {
        if !self.is_open() {
            return None;
        }
        let provider = self.root.plan.find(id, name)?;
        if let Some(delegate) = self.delegate {
            delegate.observe(&provider.producer, false);
        }
        Some(provider)
    }

    /// Synchronously resolves the service that [`find`](Self::find) returned as `found`. If `found` is `None`, the
    /// result is normally an error that says the service is missing or the container or scope is closed.
    ///
    /// A singleton's `Arc<T>` is already stored in a cache, so the function returns `Ok(Some(..))` with a type-erased
    /// reference to it, for the caller to clone. Any other service has no stored `Arc<T>` to borrow, so the function
    /// writes the `Arc<T>` to `out` and returns `Ok(None)`.
    #[inline]
    pub(crate) fn resolve_found(
        &self,
        found: Option<&'a Provider>,
        service: Type,
        name: Option<&str>,
        out: OutParam<'_>,
    ) -> Result<CachedArc<'a>> {
        match found {
            Some(provider) => self.resolve_provider(provider, out),
            None => self.resolve_closed_or_missing(service, name, out),
        }
    }

    /// Synchronously resolves the service that `provider` supplies.
    ///
    /// A singleton's `Arc<T>` is stored in `provider`, so the function returns `Ok(Some(..))` with a type-erased
    /// reference to it, for the caller to clone. Any other service has no stored `Arc<T>` to borrow, so the function
    /// writes the `Arc<T>` to `out` and returns `Ok(None)`.
    pub(crate) fn resolve_provider(
        &self,
        provider: &'a Provider,
        out: OutParam<'_>,
    ) -> Result<CachedArc<'a>> {
        let _frames = self.continue_stack();
        let per_resolve = PerResolve::default();
        let instance = self.context(&per_resolve).call(&provider.producer, None)?;
        Ok(provider.deliver(instance, out))
    }

    /// The slow path of a resolve, used if the service is not registered or if the container or scope is no longer
    /// open.
    ///
    /// The result is normally an error. However, a hook that runs during a close, such as a dispose hook, can still get
    /// a service that has not been disposed.
    #[cold]
    pub(crate) fn resolve_closed_or_missing(
        &self,
        service: Type,
        name: Option<&str>,
        out: OutParam<'_>,
    ) -> Result<CachedArc<'a>> {
        let per_resolve = PerResolve::default();
        let context = self.context(&per_resolve);
        if !self.is_open() && !context.is_in_hook() {
            return Err(errors::closed());
        }
        let plan = &self.root.plan;
        let Some(provider) = plan.find(service.id(), name) else {
            return Err(plan.not_found(&Key::plain(service), name));
        };
        // A hook can get a cached service that is not disposed yet. An `after_success` hook may also build a singleton.
        let instance = context.resolve_during_close(&provider.producer)?;
        Ok(provider.deliver(instance, out))
    }

    /// Returns the singleton of type `service`, and builds it first if necessary. Returns a `NotSingleton` error if the
    /// default registration of that type has another lifetime.
    ///
    /// The caller downcasts the result to an `Option<Arc<T>>`, which is always `Some`. This function cannot name `T`,
    /// so on first use it calls `new` to allocate that `Option` empty, and then fills and caches it.
    #[inline]
    pub(crate) fn singleton(&self, service: Type, new: NewOutParam) -> Result<&'a Instance> {
        match self.find(service.id(), None).and_then(Provider::cached_singleton) {
            Some(singleton) => Ok(singleton),
            None => self.build_singleton(service, new),
        }
    }

    #[cold]
    fn build_singleton(&self, service: Type, new: NewOutParam) -> Result<&'a Instance> {
        if let Some(provider) = self.root.plan.find(service.id(), None) {
            let producer = &provider.producer;
            if producer.lifetime != Lifetime::Singleton {
                self.check_open()?;
                return Err(errors::not_singleton(producer.id, producer.lifetime));
            }
        }
        // A singleton is always returned as a cached value, so nothing is written to this out-parameter.
        let unused_out = OutParam { own: &mut (), new };
        let found = self.find(service.id(), None);
        let cached = self.resolve_found(found, service, None, unused_out)?;
        Ok(cached.expect("a provider caches its singleton"))
    }

    /// Returns whether the type `service` is registered. Factories that take a run-time argument do not count.
    pub(crate) fn has(&self, service: Type) -> bool {
        self.root.plan.by_type.contains_key(&service.id())
    }

    /// Returns the cached, type-erased `Arc` of the service that the parameter type `shape` asks for. Returns `None`
    /// unless that service is a singleton that has been resolved before. This is the fast path of `get`.
    #[inline]
    pub(crate) fn built_default(&self, shape: &Shape) -> Option<&'a Instance> {
        let provider = self.find(shape.only().key.service.id(), None)?;
        // An `Option` dependency must treat a placeholder from `stub_missing` as unregistered, so such a placeholder
        // takes the slow path.
        if provider.producer.is_stub { None } else { provider.cached_singleton() }
    }

    /// Resolves one dependency, such as an `Arc<T>` or a `Vec<Arc<T>>`, and stores the dependency in `destination`.
    /// `shape` describes the dependency's type. The result is the same as for a constructor's parameter of that type.
    ///
    /// An async caller passes the result of `prepare_async` as `prepared`. A sync caller passes `None`.
    pub(crate) fn get(
        &self,
        shape: &Shape,
        prepared: Option<Prepared<'_>>,
        destination: &mut dyn Extract,
    ) -> Result<()> {
        let _frames = self.continue_stack();
        let per_resolve = PerResolve::default();
        let context = self.context(&per_resolve);
        let Prepared { links, mut supplied } = match prepared {
            Some(prepared) => prepared,
            None => self.prepare(&shape.only(), &context)?,
        };
        let mut arguments = Arguments::new(&context, &links, None, &mut supplied);
        destination.extract_from(&mut arguments);
        arguments.finish()
    }

    /// Returns the list of services that `get` must fetch for `dependency`.
    ///
    /// Returns an error if a required service is missing, if resolving would be a cycle, or if the container or scope
    /// no longer accepts the resolve.
    fn prepare(&self, dependency: &DependencySpec, context: &Context<'_>) -> Result<Prepared<'a>> {
        let is_open = self.is_open();
        if !is_open && !context.is_in_hook() {
            return Err(errors::closed());
        }
        let links = self.links(dependency)?;
        let mut supplied = Vec::new();
        // In the usual case, the caller is neither a constructor nor a hook, so there is nothing more to check.
        if is_open && stack::depth() == 0 {
            return Ok(Prepared { links, supplied });
        }
        for provider in links.iter().filter_map(Link::provider) {
            Context::check_reentry(&provider.producer)?;
            if !is_open {
                // The caller is a hook of the running close. Resolve the service now, under the stricter rules for hooks,
                // so that fetching the dependency builds nothing.
                let instance = context.resolve_during_close(&provider.producer)?;
                supplied.push(Some(provider.supply(instance)));
            }
        }
        Ok(Prepared { links, supplied })
    }

    /// Returns the list of steps for fetching `dependency`, such as one step for each service in a `Vec`. The list is
    /// cached where possible, so that later calls need not search the registrations.
    fn links(&self, dependency: &DependencySpec) -> Result<Cow<'a, [Link]>> {
        match self.root.plan.cached_links(dependency) {
            // A delegate cannot use the shared cache, because its collections leave out the delegate itself.
            Some(cache) if self.delegate.is_none() => {
                let links = cache.get_or_try_init(|| self.new_links(dependency).map(Box::new))?;
                Ok(Cow::Borrowed(links))
            }
            // The dependency is an `Option` or `Vec` of a type that is not registered.
            None if dependency.cardinality != Cardinality::One
                && !dependency.form.is_deferred() =>
            {
                Ok(Cow::Borrowed(&NO_MEMBERS))
            }
            _ => self.new_links(dependency).map(Cow::Owned),
        }
    }

    /// Searches the registrations for the services that match `dependency`, and returns the steps for fetching those
    /// services. This function does not use the cache of earlier searches.
    fn new_links(&self, dependency: &DependencySpec) -> Result<Vec<Link>> {
        let plan = &self.root.plan;
        let dependent = self.delegate.and_then(|delegate| delegate.node);
        let Ok(targets) = plan.wiring.targets(dependency, dependent) else {
            return Err(plan.not_found(&dependency.key, None));
        };
        if let Some(delegate) = self.delegate {
            for &binding_id in &targets {
                let producer = &plan.provider(binding_id).producer;
                delegate.observe(producer, dependency.form.is_deferred());
            }
        }
        let mut links = Vec::new();
        Link::add_parameter(&mut links, plan, dependency, &targets);
        Ok(links)
    }

    /// Returns a future that builds the services for one dependency, awaiting any async constructors. `shape` describes
    /// the dependency's type. Given the future's output, [`get`](Self::get) can fetch the dependency without awaiting.
    pub(crate) fn prepare_async(
        self,
        shape: &'static Shape,
    ) -> BoxFuture<'a, Result<Prepared<'a>>> {
        Box::pin(async move {
            let per_resolve = PerResolve::default();
            let context = self.context(&per_resolve);
            let Prepared { links, mut supplied } = self.prepare(&shape.only(), &context)?;
            let was_open = self.is_open();

            // If the caller is a hook of a close, `prepare` has already supplied all the services, and they are skipped.
            for provider in links.iter().filter_map(Link::provider).skip(supplied.len()) {
                if provider.producer.is_available_without_building(&context) {
                    supplied.push(None);
                } else {
                    let instance = context.await_instance(&provider.producer, None).await?;
                    supplied.push(Some(provider.supply(instance)));
                }
            }

            // A close may have disposed the earlier members of a `Vec` while a later member was awaited.
            if was_open && supplied.len() > 1 {
                self.check_open()?;
            }
            Ok(Prepared { links, supplied })
        })
    }
}
