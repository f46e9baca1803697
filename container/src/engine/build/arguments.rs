//! What a constructor takes its parameters from, one after another.

use std::any::Any;
use std::mem::{ManuallyDrop, take};
use std::slice;
use std::sync::Arc;

use super::producer::is_traced;
use crate::engine::{Context, EraseCast, Failure, Link, Provider, Role, Served, Supplied};
use crate::registrations::Code;
use crate::storage::{Instance, Store};

/// The run-time argument of a factory, as an `Option<A>` for the constructor to take.
pub(crate) type Argument<'a> = Option<&'a mut (dyn Any + Send)>;

/// The parameters of one call. Each is taken once and in order, by the method for its [`Link`].
pub struct Arguments<'a> {
    pub(crate) cx: &'a Context<'a>,
    pub(crate) failure: &'a mut Failure,
    pub(crate) argument: Argument<'a>,
    /// That of the scope, unless building there takes more than the [usual steps](super::building).
    pub(super) usual_store: Option<&'a Store>,
    links: slice::Iter<'a, Link>,
    /// What the caller has got ahead, in the order of the links' providers. `None`, or the end, stands
    /// for one that is to be fetched as usual.
    supplied: &'a mut [Option<Supplied>],
}

/// A parameter, in a form that takes little generic code to open. It has nothing to drop.
pub(crate) enum Fetched<'a> {
    /// An `Arc<T>` to clone. The caller then [moves on](Arguments::move_on).
    Kept(&'a (dyn Any + Send + Sync)),
    /// An offer, and the instance for it to cast.
    Uncast(&'a Code, ManuallyDrop<Instance>),
    Failed,
}

impl<'a> Arguments<'a> {
    #[inline]
    pub(crate) fn new(cx: &'a Context<'a>, links: &'a [Link], failure: &'a mut Failure) -> Self {
        let is_usual = |role| role != Role::Blocking && cx.attempt.is_none() && !is_traced();
        let usual_store = cx.scope.filter(|it| is_usual(it.role)).map(|it| &it.store);
        Self { cx, failure, argument: None, usual_store, links: links.iter(), supplied: &mut [] }
    }

    #[inline]
    pub(crate) fn with(self, argument: Argument<'a>, supplied: &'a mut [Option<Supplied>]) -> Self {
        Self { argument, supplied, ..self }
    }

    /// Those of a constructor that is called for one of these.
    #[inline]
    pub(super) fn of_dependency<'b>(&'b mut self, links: &'b [Link]) -> Arguments<'b> {
        let Self { cx, usual_store, ref mut failure, .. } = *self;
        Arguments {
            cx,
            failure,
            argument: None,
            usual_store,
            links: links.iter(),
            supplied: &mut [],
        }
    }

    /// It is then to be fetched.
    #[inline]
    pub(crate) fn one(&mut self) -> &'a Provider {
        let Some(Link::One(provider)) = self.links.next() else { undeclared() };
        provider
    }

    /// Each is then to be fetched, unless it [is absent](Self::is_absent).
    #[inline]
    pub(crate) fn any(&mut self) -> &'a [Arc<Provider>] {
        self.links.next().unwrap_or_else(|| undeclared()).providers()
    }

    /// The offers that a parameter gets handles to.
    #[inline]
    pub(crate) fn deferred(&mut self) -> &'a [usize] {
        let Some(Link::Deferred(offers)) = self.links.next() else { undeclared() };
        offers
    }

    /// Passes over an optional input that the scope lacks.
    #[inline]
    pub(crate) fn is_absent(&mut self, provider: &Provider) -> bool {
        let is_absent = provider.warm().is_none() && provider.producer.is_absent(self.cx);
        if is_absent {
            self.move_on();
        }
        is_absent
    }

    /// Takes the next parameter if it is a singleton that has been handed out before.
    #[inline]
    pub(crate) fn take_singleton(&mut self) -> Option<&'a (dyn Any + Send + Sync)> {
        let [Link::One(provider), ..] = self.links.as_slice() else { undeclared() };
        let singleton = provider.warm()?;
        self.links.next();
        self.move_on();
        Some(singleton)
    }

    #[inline]
    pub(super) fn has_nothing_supplied(&self) -> bool {
        self.supplied.is_empty()
    }

    /// From this provider, or else from that of the next parameter. `cast` is for a new singleton.
    #[inline]
    pub(crate) fn fetch(&mut self, provider: Option<&'a Provider>, cast: EraseCast) -> Fetched<'_> {
        let provider = provider.unwrap_or_else(|| self.one());
        match provider.warm() {
            Some(singleton) if self.has_nothing_supplied() => Fetched::Kept(singleton),
            _ => self.fetch_cold(provider, cast),
        }
    }

    /// It is two functions, so that a debug build has a small frame at each link of a chain.
    #[inline(never)]
    fn fetch_cold(&mut self, provider: &'a Provider, cast: EraseCast) -> Fetched<'_> {
        let served = match self.supplied.first_mut().and_then(Option::take) {
            Some(supplied) => Some(provider.offer_supplied(supplied)),
            None => self.failure.catch(provider.get(self.cx, None)),
        };
        self.simplify(served, cast)
    }

    #[inline]
    fn simplify(&mut self, served: Option<Served<'a>>, cast: EraseCast) -> Fetched<'_> {
        match served {
            None => Fetched::Failed,
            Some(Served::Kept(service)) => Fetched::Kept(service),
            Some(Served::Uncast(view, instance)) if view.is_singleton => {
                Fetched::Kept(view.keep(cast(&view.offer, instance)))
            }
            Some(Served::Uncast(view, instance)) => {
                self.move_on();
                Fetched::Uncast(&view.offer, ManuallyDrop::new(instance))
            }
            // It goes back to its place, and is dropped when the caller moves on.
            Some(Served::Cast(service)) => match self.supplied[0].insert(Supplied::Cast(service)) {
                Supplied::Cast(service) => Fetched::Kept(&**service),
                Supplied::Uncast(_) => unreachable!("it was just put there"),
            },
        }
    }

    #[inline]
    pub(crate) fn move_on(&mut self) {
        if !self.has_nothing_supplied() {
            self.drop_supplied();
        }
    }

    #[cold]
    fn drop_supplied(&mut self) {
        drop(self.next_supplied());
    }

    fn next_supplied(&mut self) -> Option<Supplied> {
        let (first, rest) = take(&mut self.supplied).split_first_mut()?;
        self.supplied = rest;
        first.take()
    }

    /// What decorators wrap, which is their first parameter and gets their run-time argument.
    pub(super) fn wrapped(&mut self) -> Option<Served<'a>> {
        let provider = self.one();
        match self.next_supplied() {
            Some(supplied) => Some(provider.offer_supplied(supplied)),
            None => self.failure.catch(provider.get(self.cx, self.argument.take())),
        }
    }
}

#[cold]
fn undeclared() -> ! {
    unreachable!("a parameter is fetched in the form that it declared")
}
