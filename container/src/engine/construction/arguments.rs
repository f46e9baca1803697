//! What a constructor takes its parameters from, one after another.

use std::any::Any;
use std::slice;

use crate::engine::construction::context::Context;
use crate::engine::construction::provider::{NextService, Provider};
use crate::engine::plan::links::Link;
use crate::engine::plan::recipe::NewOutParam;
use crate::error::{Error, Result};
use crate::lifetime::Lifetime;
use crate::stack::errors;
use crate::storage::Instance;

/// The run-time argument of a factory, as an `Option<A>` for the constructor to take.
pub(crate) type Argument<'a> = Option<&'a mut (dyn Any + Send)>;

pub(super) const FAILURE_STORES_ERROR: &str = "whoever returns `None` leaves an error";

/// The parameters of one call. Each is taken once and in order, by the method for its [`Link`].
pub struct Arguments<'a> {
    pub(crate) context: &'a Context<'a>,
    /// A factory takes it before its parameters. Decorators leave it to the service that they wrap.
    pub(crate) argument: Argument<'a>,
    links: slice::Iter<'a, Link>,
    /// What the caller has [supplied](Provider::supply), one for each `Link::Service`. `None`, or the end, stands for a
    /// service that is to be built as usual.
    supplied: &'a mut [Option<Instance>],
    /// The error waits here while the constructor returns `None`. A `Result` would make each of the
    /// users' constructors larger.
    error: Option<Error>,
}

impl<'a> Arguments<'a> {
    #[inline]
    pub(crate) fn new(
        context: &'a Context<'a>,
        links: &'a [Link],
        argument: Argument<'a>,
        supplied: &'a mut [Option<Instance>],
    ) -> Self {
        Self { context, argument, links: links.iter(), supplied, error: None }
    }

    /// Gets the next service, or `None` after a failure. A caller that has cloned from a
    /// [`NextService::Cached`] must then call [`release_supplied`](Self::release_supplied).
    // Without this, a request takes about 10% longer.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn next(&mut self, new_out_param: NewOutParam) -> Option<NextService<'_>> {
        let Some(Link::Service(provider)) = self.links.next() else { undeclared() };
        if let Some(singleton) = provider.cached_singleton() {
            return Some(NextService::Cached(singleton));
        }
        match self.build(provider, new_out_param) {
            Some(instance) => Some(NextService::Uncast(provider.cast.code(), instance)),
            None => self.already_cast(provider).map(NextService::Cached),
        }
    }

    /// Returns the instance, unless building it has failed or it is [cast already](Self::already_cast).
    #[inline(never)]
    fn build(&mut self, provider: &Provider, new_out_param: NewOutParam) -> Option<Instance> {
        let instance = match self.supplied {
            [Some(_), ..] if provider.casts_ahead() => return None,
            [supplied @ Some(_), ..] => supplied.take()?,
            _ => {
                let built = provider.producer.get(self.context, &mut self.argument);
                self.catch(built)?
            }
        };
        if provider.producer.lifetime == Lifetime::Singleton {
            provider.cache_singleton(instance, new_out_param);
            return None;
        }
        self.release_supplied();
        Some(instance)
    }

    #[cold]
    fn already_cast(&self, provider: &'a Provider) -> Option<&Instance> {
        let kept = provider.singleton_cell().get().or_else(|| self.supplied.first()?.as_ref());
        kept.filter(|_| self.error.is_none())
    }

    /// Lets go of what was supplied for the last service, so that the constructor is its only holder.
    #[inline]
    pub(crate) fn release_supplied(&mut self) {
        if !self.supplied.is_empty() {
            self.drop_first_supplied();
        }
    }

    #[inline(never)]
    fn drop_first_supplied(&mut self) {
        if let Some((first, rest)) = std::mem::take(&mut self.supplied).split_first_mut() {
            (*first, self.supplied) = (None, rest);
        }
    }

    /// Takes the next service if it is a singleton that has been handed out before.
    #[inline]
    pub(crate) fn next_if_cached(&mut self) -> Option<&'a Instance> {
        let [Link::Service(provider), ..] = self.links.as_slice() else { undeclared() };
        let singleton = provider.cached_singleton()?;
        self.links.next();
        self.release_supplied();
        Some(singleton)
    }

    /// Begins a parameter that is taken by value, and returns whether it is the `Arc` of its service.
    pub(crate) fn is_arc_by_value(&mut self) -> bool {
        matches!(self.links.as_slice(), [Link::ArcByValue, ..]) && self.links.next().is_some()
    }

    /// Begins an `Option` or `Vec`, and returns the number of its members.
    #[inline]
    pub(crate) fn count(&mut self) -> usize {
        let Some(&Link::Count(count)) = self.links.next() else { undeclared() };
        count
    }

    /// Passes over the next service if it is an optional input that the scope lacks.
    pub(crate) fn skip_if_absent(&mut self) -> bool {
        let [Link::Service(provider), ..] = self.links.as_slice() else { undeclared() };
        let is_absent = provider.producer.is_absent(self.context);
        if is_absent {
            self.links.next();
            self.release_supplied();
        }
        is_absent
    }

    /// The offers that the next parameter gets handles to.
    #[inline]
    pub(crate) fn handles(&mut self) -> &'a [usize] {
        let Some(Link::Handles(bindings)) = self.links.next() else { undeclared() };
        bindings
    }

    /// Passes on what the constructor has made, or keeps its error.
    #[inline]
    pub(crate) fn unless_failed(&mut self, made: anyhow::Result<Instance>) -> Option<Instance> {
        made.map_err(|cause| self.blame_constructor(cause)).ok()
    }

    #[cold]
    fn blame_constructor(&mut self, cause: anyhow::Error) {
        self.error = Some(errors::constructor_failed(cause));
    }

    #[inline]
    pub(super) fn catch<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.error = Some(error)).ok()
    }

    /// The error for which a constructor has returned `None`, if it has.
    #[inline]
    pub(super) fn finish(self) -> Result<()> {
        self.error.map_or(Ok(()), Err)
    }
}

#[cold]
fn undeclared() -> ! {
    unreachable!("a parameter is taken in the form that it declared")
}
