//! What a constructor takes its parameters from, one after another.

use std::any::Any;
use std::slice;
use std::sync::Arc;

use crate::engine::{Context, Link, Provider, Served, Supplied};
use crate::error::Result;

/// The run-time argument of a factory, as an `Option<A>` for the constructor to take.
pub(crate) type Argument<'a> = Option<&'a mut (dyn Any + Send)>;

/// The parameters of one call. Each is taken once and in order, by the method for its [`Link`].
pub struct Arguments<'a> {
    pub(crate) cx: &'a Context<'a>,
    pub(crate) argument: Argument<'a>,
    links: slice::Iter<'a, Link>,
    /// What the caller has got ahead, in the order of the links' providers. `None`, or the end, stands
    /// for one that is to be fetched as usual.
    supplied: slice::IterMut<'a, Option<Supplied>>,
}

impl<'a> Arguments<'a> {
    #[inline]
    pub(crate) fn new(
        cx: &'a Context<'a>,
        links: &'a [Link],
        argument: Argument<'a>,
        supplied: &'a mut [Option<Supplied>],
    ) -> Self {
        Self { cx, argument, links: links.iter(), supplied: supplied.iter_mut() }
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
            self.supplied.next();
        }
        is_absent
    }

    /// Whether the caller may go to the provider itself, in place of [`fetch`](Self::fetch).
    #[inline]
    pub(crate) fn has_nothing_supplied(&self) -> bool {
        self.supplied.as_slice().is_empty()
    }

    pub(crate) fn fetch(
        &mut self,
        provider: &'a Provider,
        argument: Argument<'_>,
    ) -> Result<Served<'a>> {
        match self.supplied.next().and_then(Option::take) {
            None => provider.get(self.cx, argument),
            Some(Supplied::Uncast(instance)) => Ok(provider.offer(instance)),
            Some(Supplied::Cast(service)) => Ok(Served::Cast(service)),
        }
    }
}

#[cold]
fn undeclared() -> ! {
    unreachable!("a parameter is fetched in the form that it declared")
}
