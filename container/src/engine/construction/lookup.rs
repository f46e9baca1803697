//! Resolving for user code: written once, for `Container`, `Scope` and `Resolver`.

use std::any::TypeId;
use std::borrow::Cow;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::engine::{
    Arguments, Context, Kept, Link, NewPlace, Owner, PerResolve, Place, Producer, Provider, Root,
    ScopeState,
};
use crate::error::Result;
use crate::key::{Key, Type};
use crate::lifetime::Lifetime;
use crate::registrations::{Need, Quantity, Shape};
use crate::storage::Instance;
use crate::trail::{self, faults};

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
    trail: trail::Origin,
}

impl<'a> Delegate<'a> {
    pub fn new(context: &'a Context<'a>) -> Self {
        let trail = trail::origin(|_| true);
        Self {
            context,
            node: trail.last().and_then(|step| context.root.plan.ids.node(step.work.service()?)),
            trail,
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
pub(crate) trait Taker {
    fn take_from(&mut self, arguments: &mut Arguments<'_>);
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
        if self.is_open() { Ok(()) } else { Err(faults::closed()) }
    }

    /// `fresh` is the per-resolve cache, if this begins a resolve of its own.
    #[inline]
    pub(crate) fn context<'b>(&self, fresh: &'b PerResolve) -> Context<'b>
    where
        'a: 'b,
    {
        let Some(Delegate { context, trail, .. }) = self.delegate else {
            return Context::new(self.root, self.scope, fresh);
        };
        Context {
            origin: if context.origin.is_empty() { trail } else { context.origin },
            ..**context
        }
    }

    /// Brings the trail up to date, for as long as the result lives.
    #[inline]
    fn rejoin(&self) -> Option<trail::Step> {
        self.delegate.map(|it| trail::rejoin(&it.trail))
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
    pub(crate) fn serve_found(
        &self,
        (found, service, name): (Option<&'a Provider>, Type, Option<&str>),
        place: Place<'_>,
    ) -> Result<Kept<'a>> {
        match found {
            Some(provider) => self.serve(provider, place),
            None => self.refuse_or_reach(service, name, place),
        }
    }

    pub(crate) fn serve(&self, provider: &'a Provider, place: Place<'_>) -> Result<Kept<'a>> {
        let (_trail, fresh) = (self.rejoin(), PerResolve::default());
        Ok(provider.offer(self.context(&fresh).call(&provider.producer, None)?, place))
    }

    /// What is left to try when `find` found nothing.
    #[cold]
    pub(crate) fn refuse_or_reach(
        &self,
        service: Type,
        name: Option<&str>,
        place: Place<'_>,
    ) -> Result<Kept<'a>> {
        let (plan, fresh) = (&self.root.plan, PerResolve::default());
        let context = self.context(&fresh);
        match plan.find(service.id(), name) {
            _ if !self.is_open() && !context.is_in_hook() => Err(faults::closed()),
            Some(provider) => Ok(provider.offer(context.reach(&provider.producer)?, place)),
            None => Err(plan.not_found(&Key::plain(service), name)),
        }
    }

    /// The filled place of the default service, which must be a singleton.
    #[inline]
    pub(crate) fn singleton(&self, service: Type, new: NewPlace) -> Result<&'a Instance> {
        let warm = self.find(service.id(), None).and_then(Provider::warm);
        warm.map_or_else(|| self.build_singleton(service, new), Ok)
    }

    #[cold]
    fn build_singleton(&self, service: Type, new: NewPlace) -> Result<&'a Instance> {
        let producer = self.root.plan.find(service.id(), None).map(|it| &*it.producer);
        if let Some(other) = producer.filter(|it| it.lifetime != Lifetime::Singleton) {
            self.check_open()?;
            return Err(faults::not_singleton(other.id, other.lifetime));
        }
        let wanted = (self.find(service.id(), None), service, None);
        let kept = self.serve_found(wanted, Place { own: &mut (), new })?;
        Ok(kept.expect("its provider keeps a singleton"))
    }

    pub(crate) fn has(&self, service: Type) -> bool {
        self.root.plan.by_type.contains_key(&service.id())
    }

    /// The default service of a dependency's type, if that is a built singleton and no stand-in.
    #[inline]
    pub(crate) fn built_default(&self, shape: &Shape) -> Option<&'a Instance> {
        self.find(shape.only().key.service.id(), None).filter(|it| !it.producer.is_stand_in)?.warm()
    }

    /// Lets `taker` take a dependency as a constructor would.
    pub(crate) fn get(
        &self,
        shape: &Shape,
        ahead: Option<Prepared<'_>>,
        taker: &mut dyn Taker,
    ) -> Result<()> {
        let (_trail, fresh) = (self.rejoin(), PerResolve::default());
        let context = self.context(&fresh);
        let Prepared { links, mut supplied } = match ahead {
            Some(prepared) => prepared,
            None => self.prepare(&shape.only(), &context)?,
        };
        let mut arguments = Arguments::new(&context, &links, None, &mut supplied);
        taker.take_from(&mut arguments);
        arguments.finish()
    }

    fn prepare(&self, need: &Need, context: &Context<'_>) -> Result<Prepared<'a>> {
        let is_open = self.is_open();
        if !is_open && !context.is_in_hook() {
            return Err(faults::closed());
        }
        let (links, mut supplied) = (self.links(need)?, Vec::new());
        if is_open && trail::length() == 0 {
            return Ok(Prepared { links, supplied });
        }
        for provider in links.iter().filter_map(Link::provider) {
            Context::admit(&provider.producer)?;
            if !is_open {
                supplied.push(Some(provider.supply(context.reach(&provider.producer)?)));
            }
        }
        Ok(Prepared { links, supplied })
    }

    /// Links a dependency as `build` links a parameter.
    fn links(&self, need: &Need) -> Result<Cow<'a, [Link]>> {
        let plan = &self.root.plan;
        let link = || {
            let targets = plan.wiring.targets(need, self.delegate.and_then(|it| it.node));
            let targets = targets.map_err(|_| plan.not_found(&need.key, None))?;
            for &offer_id in &targets {
                let dependency = &plan.provider(offer_id).producer;
                self.delegate.inspect(|it| it.observe(dependency, need.form.is_deferred()));
            }
            let mut links = Vec::new();
            Link::add_parameter(&mut links, plan, need, &targets);
            Ok(links)
        };
        match plan.remembered_links(need) {
            // A delegate's collections leave the delegate out, so they are not everybody's.
            Some(cell) if self.delegate.is_none() => {
                Ok(Cow::Borrowed(cell.get_or_try_init(|| link().map(Box::new))?))
            }
            None if need.quantity != Quantity::One && !need.form.is_deferred() => {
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
                    producer if producer.is_at_hand(&context) => None,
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
