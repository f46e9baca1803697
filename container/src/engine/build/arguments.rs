//! What a constructor takes its parameters from, one after another.

use std::any::Any;
use std::slice;

use crate::engine::{Context, Kept, Link, Producer, Provider, Supplied};
use crate::error::{Error, Result};
use crate::storage::Instance;
use crate::trail::faults;

/// The run-time argument of a factory, as an `Option<A>` for the constructor to take.
pub(crate) type Argument<'a> = Option<&'a mut (dyn Any + Send)>;

/// The parameters of one call. Each is taken once and in order, by the method for its [`Link`].
pub struct Arguments<'a> {
    pub(crate) cx: &'a Context<'a>,
    /// A factory takes it before its parameters. Decorators leave it to the service that they wrap.
    pub(crate) argument: Argument<'a>,
    links: slice::Iter<'a, Link>,
    /// What the caller has built ahead, one for each `Link::Service`. `None`, or the end, stands for a
    /// service that is to be built as usual.
    supplied: &'a mut [Option<Supplied>],
    /// The error waits here while the constructor returns `None`. A `Result` would make each of the
    /// users' constructors larger.
    error: Option<Error>,
}

impl<'a> Arguments<'a> {
    #[inline]
    pub(crate) fn new(
        cx: &'a Context<'a>,
        links: &'a [Link],
        argument: Argument<'a>,
        supplied: &'a mut [Option<Supplied>],
    ) -> Self {
        Self { cx, argument, links: links.iter(), supplied, error: None }
    }

    /// Gets the next service. If it returns nothing and leaves `place` empty, that has failed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn next(&mut self, place: &mut dyn Any) -> Kept<'a> {
        let Some(Link::Service(provider)) = self.links.next() else { undeclared() };
        if !self.supplied.is_empty() {
            return self.next_supplied(provider, place);
        }
        match provider.warm() {
            None => provider.offer(self.build(&provider.producer)?, place),
            singleton => singleton,
        }
    }

    #[inline(never)]
    fn build(&mut self, producer: &Producer) -> Option<Instance> {
        let built = producer.get(self.cx, &mut self.argument);
        self.catch(built)
    }

    #[inline(never)]
    fn next_supplied(&mut self, provider: &'a Provider, place: &mut dyn Any) -> Kept<'a> {
        let instance = match self.take_supplied() {
            None if provider.warm().is_some() => return provider.warm(),
            None => self.build(&provider.producer)?,
            Some(Supplied::Uncast(instance)) => instance,
            Some(Supplied::Cast(filled_place, copy)) => {
                copy(&filled_place, place);
                return None;
            }
        };
        provider.offer(instance, place)
    }

    fn take_supplied(&mut self) -> Option<Supplied> {
        let (first, rest) = std::mem::take(&mut self.supplied).split_first_mut()?;
        self.supplied = rest;
        first.take()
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
        let is_absent = provider.producer.is_absent(self.cx);
        if is_absent {
            self.links.next();
            self.take_supplied();
        }
        is_absent
    }

    /// The offers that the next parameter gets handles to.
    #[inline]
    pub(crate) fn handles(&mut self) -> &'a [usize] {
        let Some(Link::Handles(offers)) = self.links.next() else { undeclared() };
        offers
    }

    /// Passes on what the constructor has made, or keeps its error.
    #[inline]
    pub(crate) fn unless_failed(&mut self, made: anyhow::Result<Instance>) -> Option<Instance> {
        made.map_err(|cause| self.blame_constructor(cause)).ok()
    }

    #[cold]
    fn blame_constructor(&mut self, cause: anyhow::Error) {
        self.error = Some(faults::constructor_failed(cause));
    }

    #[inline]
    pub(super) fn catch<T>(&mut self, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.error = Some(error)).ok()
    }

    /// Turns what a constructor has returned into a `Result`.
    #[inline]
    pub(super) fn result<T>(self, returned: Option<T>) -> Result<T> {
        match self.error {
            None => Ok(returned.expect("whoever returns `None` leaves an error")),
            Some(error) => Err(error),
        }
    }

    pub(super) fn into_error(self) -> Option<Error> {
        self.error
    }
}

#[cold]
fn undeclared() -> ! {
    unreachable!("a parameter is taken in the form that it declared")
}
