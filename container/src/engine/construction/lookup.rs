//! Resolving for user code: written once, for `Container`, `Scope` and `Resolver`.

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

/// Somewhere that a resolve can start from.
#[derive(Clone, Copy)]
pub(crate) struct Lookup<'a> {
    pub(crate) root: &'a Arc<Root>,
    pub(crate) scope: Option<&'a Arc<ScopeState>>,
    pub(crate) delegate: Option<&'a Delegate<'a>>,
}

/// A delegate that is running. What it asks for continues the resolve that called it.
pub(crate) struct Delegate<'a> {
    context: &'a Context<'a>,
    /// The delegate's node, which its collections leave out.
    node: Option<usize>,
    /// The delegate's trail, which a thread continues if the delegate lends it the resolver.
    stack: stack::Origin,
}

impl<'a> Delegate<'a> {
    pub fn new(context: &'a Context<'a>) -> Self {
        let stack = stack::origin(|_| true);
        Self {
            context,
            node: stack.last().and_then(|frame| context.root.plan.ids.node(frame.frame.service()?)),
            stack,
        }
    }

    /// Records what a delegate asks for, since the order of disposal depends on it.
    #[cold]
    fn observe(&self, dependency: &Producer, is_handle: bool) {
        let plan = &self.context.root.plan;
        if let Some((delegate, node)) = self.node.zip(plan.ids.node(dependency.id)) {
            plan.observe(delegate, (node, is_handle));
        }
    }

    pub fn lookup(&self) -> Lookup<'_> {
        Lookup { root: self.context.root, scope: self.context.scope, delegate: Some(self) }
    }
}

/// The typed side of `get`: it takes one dependency from the arguments, and keeps it for the caller.
pub(crate) trait Extract {
    fn extract_from(&mut self, arguments: &mut Arguments<'_>);
}

/// The links of a dependency that `get` was asked for, with what was built ahead for it.
pub(crate) struct Prepared<'a> {
    links: Cow<'a, [Link]>,
    supplied: Vec<Option<Instance>>,
}

/// The links of an `Option` or `Vec` of a type that is not registered.
static NO_MEMBERS: [Link; 1] = [Link::Count(0)];

impl<'a> Lookup<'a> {
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        Owner { root: self.root, scope: self.scope }.is_open()
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        if self.is_open() { Ok(()) } else { Err(errors::closed()) }
    }

    /// `fresh` is the per-resolve cache, if this begins a resolve of its own.
    #[inline]
    pub(crate) fn context<'b>(&self, fresh: &'b PerResolve) -> Context<'b>
    where
        'a: 'b,
    {
        let Some(Delegate { context, stack, .. }) = self.delegate else {
            return Context::new(self.root, self.scope, fresh);
        };
        Context {
            origin: if context.origin.is_empty() { stack } else { context.origin },
            ..**context
        }
    }

    /// Brings the trail up to date, for as long as the result lives.
    #[inline]
    fn continue_stack(&self) -> Option<stack::FrameGuard> {
        self.delegate.map(|it| stack::continue_stack(&it.stack))
    }

    // Inlined, the type's hash is a constant. The compiler leaves that out when there are many callers.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn find(&self, id: TypeId, name: Option<&str>) -> Option<&'a Provider> {
        let provider = if self.is_open() { self.root.plan.find(id, name)? } else { return None };
        if let Some(delegate) = self.delegate {
            delegate.observe(&provider.producer, false);
        }
        Some(provider)
    }

    /// Resolves what [`find`](Self::find) has found for this type and name.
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

    pub(crate) fn resolve_provider(
        &self,
        provider: &'a Provider,
        out: OutParam<'_>,
    ) -> Result<CachedArc<'a>> {
        let (_frames, fresh) = (self.continue_stack(), PerResolve::default());
        Ok(provider.deliver(self.context(&fresh).call(&provider.producer, None)?, out))
    }

    /// What is left to try when `find` found nothing.
    #[cold]
    pub(crate) fn resolve_closed_or_missing(
        &self,
        service: Type,
        name: Option<&str>,
        out: OutParam<'_>,
    ) -> Result<CachedArc<'a>> {
        let (plan, fresh) = (&self.root.plan, PerResolve::default());
        let context = self.context(&fresh);
        match plan.find(service.id(), name) {
            _ if !self.is_open() && !context.is_in_hook() => Err(errors::closed()),
            Some(provider) => {
                Ok(provider.deliver(context.resolve_during_close(&provider.producer)?, out))
            }
            None => Err(plan.not_found(&Key::plain(service), name)),
        }
    }

    /// The filled place of the default service, which must be a singleton.
    #[inline]
    pub(crate) fn singleton(&self, service: Type, new: NewOutParam) -> Result<&'a Instance> {
        let cached_singleton = self.find(service.id(), None).and_then(Provider::cached_singleton);
        cached_singleton.map_or_else(|| self.build_singleton(service, new), Ok)
    }

    #[cold]
    fn build_singleton(&self, service: Type, new: NewOutParam) -> Result<&'a Instance> {
        let producer = self.root.plan.find(service.id(), None).map(|it| &*it.producer);
        if let Some(other) = producer.filter(|it| it.lifetime != Lifetime::Singleton) {
            self.check_open()?;
            return Err(errors::not_singleton(other.id, other.lifetime));
        }
        let found = self.find(service.id(), None);
        let kept = self.resolve_found(found, service, None, OutParam { own: &mut (), new })?;
        Ok(kept.expect("its provider keeps a singleton"))
    }

    pub(crate) fn has(&self, service: Type) -> bool {
        self.root.plan.by_type.contains_key(&service.id())
    }

    /// The default service of a dependency's type, if that is a built singleton and no stand-in.
    #[inline]
    pub(crate) fn built_default(&self, shape: &Shape) -> Option<&'a Instance> {
        self.find(shape.only().key.service.id(), None)
            .filter(|it| !it.producer.is_stub)?
            .cached_singleton()
    }

    /// Lets `taker` take a dependency as a constructor would.
    pub(crate) fn get(
        &self,
        shape: &Shape,
        ahead: Option<Prepared<'_>>,
        taker: &mut dyn Extract,
    ) -> Result<()> {
        let (_frames, fresh) = (self.continue_stack(), PerResolve::default());
        let context = self.context(&fresh);
        let Prepared { links, mut supplied } = match ahead {
            Some(prepared) => prepared,
            None => self.prepare(&shape.only(), &context)?,
        };
        let mut arguments = Arguments::new(&context, &links, None, &mut supplied);
        taker.extract_from(&mut arguments);
        arguments.finish()
    }

    fn prepare(&self, dependency: &DependencySpec, context: &Context<'_>) -> Result<Prepared<'a>> {
        let is_open = self.is_open();
        if !is_open && !context.is_in_hook() {
            return Err(errors::closed());
        }
        let (links, mut supplied) = (self.links(dependency)?, Vec::new());
        if is_open && stack::depth() == 0 {
            return Ok(Prepared { links, supplied });
        }
        for provider in links.iter().filter_map(Link::provider) {
            Context::check_reentry(&provider.producer)?;
            if !is_open {
                supplied
                    .push(Some(provider.supply(context.resolve_during_close(&provider.producer)?)));
            }
        }
        Ok(Prepared { links, supplied })
    }

    /// Links a dependency as `build` links a parameter.
    fn links(&self, dependency: &DependencySpec) -> Result<Cow<'a, [Link]>> {
        let plan = &self.root.plan;
        let link = || {
            let targets = plan.wiring.targets(dependency, self.delegate.and_then(|it| it.node));
            let targets = targets.map_err(|_| plan.not_found(&dependency.key, None))?;
            for &binding_id in &targets {
                let producer = &plan.provider(binding_id).producer;
                self.delegate.inspect(|it| it.observe(producer, dependency.form.is_deferred()));
            }
            let mut links = Vec::new();
            Link::add_parameter(&mut links, plan, dependency, &targets);
            Ok(links)
        };
        match plan.cached_links(dependency) {
            // A delegate's collections leave the delegate out, so they are not everybody's.
            Some(cell) if self.delegate.is_none() => {
                Ok(Cow::Borrowed(cell.get_or_try_init(|| link().map(Box::new))?))
            }
            None if dependency.cardinality != Cardinality::One
                && !dependency.form.is_deferred() =>
            {
                Ok(Cow::Borrowed(&NO_MEMBERS))
            }
            _ => link().map(Cow::Owned),
        }
    }

    /// Awaits what [`get`](Self::get) could not.
    pub(crate) fn prepare_async(
        self,
        shape: &'static Shape,
    ) -> BoxFuture<'a, Result<Prepared<'a>>> {
        Box::pin(async move {
            let fresh = PerResolve::default();
            let context = self.context(&fresh);
            let Prepared { links, mut supplied } = self.prepare(&shape.only(), &context)?;
            let was_open = self.is_open();
            for provider in links.iter().filter_map(Link::provider).skip(supplied.len()) {
                supplied.push(match &provider.producer {
                    producer if producer.is_available_without_building(&context) => None,
                    producer => {
                        Some(provider.supply(context.await_instance(producer, None).await?))
                    }
                });
            }
            // A close may have disposed the earlier members while a later one was awaited.
            if was_open && supplied.len() > 1 {
                self.check_open()?;
            }
            Ok(Prepared { links, supplied })
        })
    }
}
