//! Resolving for user code: written once, for `Container`, `Scope` and `Resolver`.

use std::any::{Any, TypeId};
use std::sync::Arc;
use std::task::{self, Poll};

use futures_util::future::BoxFuture;

use crate::engine::{
    Arguments, Context, Failure, Link, PerResolve, Producer, Provider, Root, ScopeState, Served,
    Supplied,
};
use crate::error::{Error, Result};
use crate::key::{Key, Type};
use crate::lifetime::Lifetime;
use crate::registrations::{Need, Quantity, Shape};
use crate::trail::{self, faults};

/// Somewhere that a resolve can start from.
#[derive(Clone, Copy)]
pub struct Lookup<'a> {
    pub(crate) root: &'a Arc<Root>,
    pub(crate) scope: Option<&'a Arc<ScopeState>>,
    pub(crate) delegate: Option<&'a Delegate<'a>>,
}

/// A delegate that is running. What it asks for continues the resolve that called it.
pub(crate) struct Delegate<'a> {
    cx: &'a Context<'a>,
    /// Its own node, which its collections leave out.
    node: Option<usize>,
    /// It may lend its resolver to other threads, which then work on its behalf.
    trail: trail::Steps,
}

impl<'a> Delegate<'a> {
    pub fn new(cx: &'a Context<'a>) -> Self {
        Self { cx, node: cx.root.plan.ids.node(trail::last()), trail: trail::steps() }
    }

    pub fn lookup(&self) -> Lookup<'_> {
        Lookup { root: self.cx.root, scope: self.cx.scope, delegate: Some(self) }
    }
}

/// Takes one dependency from the arguments, and keeps it for the caller.
type Take<'a> = &'a mut (dyn FnMut(&mut Arguments<'_>) -> Option<()> + 'a);

/// A dependency that has been linked on the spot, with what was got ahead for it.
pub(crate) struct Prepared {
    link: Link,
    supplied: Vec<Option<Supplied>>,
}

impl<'a> Lookup<'a> {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn is_open(&self) -> bool {
        self.scope.map_or_else(|| self.root.is_open(), |scope| scope.is_open())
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
        let Some(Delegate { cx, trail, .. }) = self.delegate else {
            return Context::new(self.root, self.scope, fresh);
        };
        Context { origin: if cx.origin.is_empty() { trail } else { cx.origin }, ..**cx }
    }

    /// Brings the trail up to date, for as long as the result lives.
    #[inline]
    fn rejoin(&self) -> Option<trail::Step> {
        self.delegate.map(|it| trail::rejoin(&it.trail))
    }

    /// Records what a delegate asks for, since the order of disposal depends on it.
    #[cold]
    fn observe(&self, dependency: &Producer, is_handle: bool) {
        let (plan, delegate) = (&self.root.plan, self.delegate.and_then(|it| it.node));
        if let Some((delegate, node)) = delegate.zip(plan.ids.node(dependency.id)) {
            plan.observe(delegate, (node, is_handle));
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn find(&self, id: TypeId, name: Option<&str>) -> Option<&'a Provider> {
        let provider = if self.is_open() { self.root.plan.find(id, name)? } else { return None };
        if self.delegate.is_some() {
            self.observe(&provider.producer, false);
        }
        Some(provider)
    }

    /// What is left to try when `find` found nothing.
    #[cold]
    pub(crate) fn refuse_or_reach(&self, service: Type, name: Option<&str>) -> Result<Served<'a>> {
        let (plan, fresh) = (&self.root.plan, PerResolve::default());
        let cx = self.context(&fresh);
        match plan.find(service.id(), name) {
            _ if !self.is_open() && !cx.is_in_hook() => Err(faults::closed()),
            Some(provider) => Ok(provider.offer(cx.reach(&provider.producer)?)),
            None => Err(plan.not_found(&Key::plain(service), name)),
        }
    }

    pub(crate) fn serve<'p>(&self, provider: &'p Provider) -> Result<Served<'p>> {
        let (_trail, fresh) = (self.rejoin(), PerResolve::default());
        self.context(&fresh).call(provider, None)
    }

    /// Whether no constructor is asking, so that there is nothing to check or record.
    #[inline]
    pub(crate) fn is_outermost(&self) -> bool {
        self.delegate.is_none() && trail::length() == 0
    }

    /// The default, if it is a singleton that has been handed out before.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn warm(&self, service: Type) -> Option<&'a (dyn Any + Send + Sync)> {
        self.find(service.id(), None)?.warm()
    }

    /// Refuses a default that is no singleton.
    pub(crate) fn expect_singleton(&self, service: Type) -> Result<()> {
        match self.root.plan.find(service.id(), None).map(|it| &*it.producer) {
            Some(&Producer { id, lifetime, .. }) if lifetime != Lifetime::Singleton => {
                self.check_open().and_then(|()| Err(faults::not_singleton(id, lifetime)))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn has(&self, service: Type) -> bool {
        self.root.plan.by_type.contains_key(&service.id())
    }

    /// Has `take` fetch a dependency as a constructor would.
    pub(crate) fn get(&self, shape: &Shape, ahead: Option<Prepared>, take: Take<'_>) -> Result<()> {
        let (_trail, fresh, need) = (self.rejoin(), PerResolve::default(), shape.only());
        let cx = self.context(&fresh);
        let mut take_from = |link: &Link, supplied: &mut [Option<Supplied>]| {
            let links = std::slice::from_ref(link);
            Failure::around(|it| take(&mut Arguments::new(&cx, links, it).with(None, supplied)))
        };
        if let Some(link) = self.indexed(&need).filter(|_| ahead.is_none()) {
            return take_from(link, &mut []);
        }
        let mut prepared = ahead.map_or_else(|| self.prepare(&need, &cx), Ok)?;
        take_from(&prepared.link, &mut prepared.supplied)
    }

    /// The link for a need, if the index by type has it and there is nothing to check or record.
    fn indexed(&self, need: &Need) -> Option<&'a Link> {
        let is_plain = self.is_outermost() && self.is_open();
        if !is_plain || need.form.is_deferred() {
            return None;
        }
        match (self.root.plan.by_type.get(&need.key.service.id()), need.quantity) {
            (Some(services), Quantity::All) => Some(&services.all),
            (Some(services), _) => services.default.as_ref(),
            (None, _) => None,
        }
    }

    fn prepare(&self, need: &Need, cx: &Context<'_>) -> Result<Prepared> {
        let (plan, is_open) = (&self.root.plan, self.is_open());
        if !is_open && !cx.is_in_hook() {
            return Err(faults::closed());
        }
        let targets = plan.wiring.targets(need, self.delegate.and_then(|it| it.node));
        let targets = targets.map_err(|_| plan.not_found(&need.key, None))?;
        for &offer_id in &targets {
            self.observe(&plan.provider(offer_id).producer, need.form.is_deferred());
        }
        let (link, mut supplied) = (Link::new(plan, need, &targets), Vec::new());
        for Provider { producer, .. } in link.providers().iter().map(Arc::as_ref) {
            Context::admit(producer)?;
            if !is_open {
                supplied.push(Some(Supplied::Uncast(cx.reach(producer)?)));
            }
        }
        Ok(Prepared { link, supplied })
    }

    /// Awaits what [`get`](Self::get) could not.
    pub(crate) fn prepare_async(self, shape: &'static Shape) -> BoxFuture<'a, Result<Prepared>> {
        Box::pin(async move {
            let fresh = PerResolve::default();
            let cx = self.context(&fresh);
            self.root.background.advance();
            let Prepared { link, mut supplied } = self.prepare(&shape.only(), &cx)?;
            for provider in &link.providers()[supplied.len()..] {
                supplied.push(match &provider.producer {
                    producer if producer.is_at_hand(&cx) => None,
                    producer => provider.supply(cx.await_instance(producer, None).await?),
                });
            }
            Ok(Prepared { link, supplied })
        })
    }
}

/// The state of `resolve_async`. With nothing to await it allocates nothing.
pub(crate) struct Resolving<'a> {
    pub from: Lookup<'a>,
    rest: Option<BoxFuture<'a, Result<Served<'a>>>>,
}

impl<'a> Resolving<'a> {
    #[inline]
    pub fn new(from: Lookup<'a>) -> Self {
        Self { from, rest: None }
    }

    /// On the first poll, gives the provider if the caller can take the sync path to it.
    #[inline]
    pub fn begin(&mut self, service: Type) -> Option<&'a Provider> {
        self.from.root.background.advance();
        let provider = self.rest.is_none().then(|| self.from.find(service.id(), None))??;
        let is_immediate =
            || provider.producer.is_immediate(&self.from.context(&PerResolve::default()));
        if provider.warm().is_some() || is_immediate() {
            return Some(provider);
        }
        self.go_on(provider, None);
        None
    }

    /// Leaves the rest to [`poll`](Self::poll), after the sync path if that has failed.
    pub fn go_on(&mut self, provider: &'a Provider, failure: Option<Error>) {
        let from = self.from;
        self.rest = Some(Box::pin(async move {
            let fresh = PerResolve::default();
            let cx = from.context(&fresh);
            if let Some(error) = failure.filter(|it| !it.is_worth_retrying()) {
                return Err(cx.after_disposals(error).await);
            }
            Ok(provider.offer(cx.await_instance(&provider.producer, None).await?))
        }));
    }

    pub fn poll(
        &mut self,
        service: Type,
        task: &mut task::Context<'_>,
    ) -> Poll<Result<Served<'a>>> {
        match &mut self.rest {
            Some(rest) => rest.as_mut().poll(task),
            None => Poll::Ready(self.from.refuse_or_reach(service, None)),
        }
    }
}
