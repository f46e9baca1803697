//! Defines `Arguments`, the object from which a constructor fetches its parameters. The constructor fetches the
//! parameters one at a time, and `Arguments` resolves the dependencies for each parameter.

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

/// The value that a caller passes to a factory at run time, or `None` if the call has no such argument.
///
/// The reference points to a type-erased `Option<A>`, so that the constructor can move the `A` out.
pub(crate) type Argument<'a> = Option<&'a mut (dyn Any + Send)>;

/// The panic message for a constructor that returned `None` without storing an error, which would be a bug in this
/// crate.
pub(super) const FAILURE_STORES_ERROR: &str =
    "a constructor that returns `None` has stored an error";

/// The object from which a constructor fetches its parameters, during one call of that constructor.
///
/// The constructor must fetch each parameter once and in order. Each kind of parameter, such as a service or a `Lazy`,
/// has its own fetching method. If a fetch fails, the method stores the error in this struct and returns `None`.
pub struct Arguments<'a> {
    pub(crate) context: &'a Context<'a>,
    /// The value that the caller passed to a factory at run time, if any. The factory's constructor receives the value
    /// as its first parameter. Any decorators around the factory pass the value through to that constructor.
    pub(crate) argument: Argument<'a>,
    /// An iterator over the precomputed instructions for fetching the constructor's remaining parameters. A `Link`
    /// usually names one service to resolve. The other links give the length of an `Option` or `Vec`, mark a parameter
    /// as an `Arc`, or list the services for a parameter such as `Lazy`.
    links: slice::Iter<'a, Link>,
    /// The dependencies that were built before the constructor was called, usually because they had to be awaited.
    ///
    /// The entries are in parameter order. Each fetch removes the first entry, so the slice always begins with the next
    /// dependency. If that entry is `None` or the slice is empty, the dependency is resolved when the constructor asks
    /// for it.
    supplied: &'a mut [Option<Instance>],
    /// The error that made a parameter or the constructor itself fail.
    ///
    /// The error is stored here so that the generic code of each constructor can return an `Option`. Returning a
    /// `Result` instead costs about 5% more instructions for a request.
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

    /// Resolves and returns the constructor's next dependency. On failure, stores the error in `self` and returns
    /// `None`.
    ///
    /// If the result is [`NextService::Cached`], the caller must clone the borrowed `Arc`, and then call
    /// [`release_supplied`](Self::release_supplied). `self` keeps a list of dependencies that were built in advance,
    /// and that call removes this dependency from the list, so that the next fetch reads the right entry.
    // Without forced inlining, a request takes about 10% longer.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn next(&mut self, new_out_param: NewOutParam) -> Option<NextService<'_>> {
        let Some(Link::Service(provider)) = self.links.next() else { undeclared() };
        if let Some(singleton) = provider.cached_singleton() {
            return Some(NextService::Cached(singleton));
        }
        if provider.producer.lifetime == Lifetime::Singleton {
            return self.build_singleton(provider, new_out_param).map(NextService::Cached);
        }
        if matches!(self.supplied, [Some(_), ..]) && provider.casts_ahead() {
            // The dependency was built in advance, and `Provider::supply` has already cast it.
            return self.supplied[0].as_ref().map(NextService::Cached);
        }
        let instance = self.build(provider)?;
        self.release_supplied();
        Some(NextService::Uncast(provider.cast.code(), instance))
    }

    /// Returns the untyped instance of the constructor's next dependency. The instance is resolved now, unless it was
    /// built before the constructor was called. On failure, stores the error in `self` and returns `None`.
    // The whole sync driver is inlined into this function, which must therefore stay out of users' generic code.
    #[inline(never)]
    fn build(&mut self, provider: &Provider) -> Option<Instance> {
        if let [supplied @ Some(_), ..] = self.supplied {
            return supplied.take();
        }
        let built = provider.producer.get(self.context, &mut self.argument);
        self.catch(built)
    }

    /// Resolves a singleton dependency, caches its `Arc`, and returns the cached value. Later constructors then only
    /// have to clone that `Arc`. On failure, stores the error in `self` and returns `None`.
    #[cold]
    fn build_singleton(
        &mut self,
        provider: &'a Provider,
        new_out_param: NewOutParam,
    ) -> Option<&'a Instance> {
        let instance = self.build(provider)?;
        Some(provider.cache_singleton(instance, new_out_param))
    }

    /// Removes the first entry, if any, from the list of dependencies that were built before the constructor was
    /// called.
    ///
    /// Call this method after fetching each dependency, so that the list always begins with the next dependency. The
    /// removed entry is dropped at once, so that the list does not keep the service alive.
    #[inline]
    pub(crate) fn release_supplied(&mut self) {
        if !self.supplied.is_empty() {
            self.drop_first_supplied();
        }
    }

    #[inline(never)]
    fn drop_first_supplied(&mut self) {
        if let Some((first, rest)) = std::mem::take(&mut self.supplied).split_first_mut() {
            *first = None;
            self.supplied = rest;
        }
    }

    /// Fetches the next dependency if that dependency is a singleton whose `Arc` is already cached. Otherwise returns
    /// `None`, and leaves the dependency to be fetched by [`next`](Self::next).
    #[inline]
    pub(crate) fn next_if_cached(&mut self) -> Option<&'a Instance> {
        let [Link::Service(provider), ..] = self.links.as_slice() else { undeclared() };
        let singleton = provider.cached_singleton()?;
        self.links.next();
        self.release_supplied();
        Some(singleton)
    }

    /// Returns `true` if the constructor's next parameter is an `Arc<T>`, and `false` if the parameter is a clone of
    /// the service itself. Only a constructor that the user has wrapped in `cloning(..)` can take both forms.
    ///
    /// Call this method exactly once, just before fetching the parameter, because it consumes the marker that
    /// identifies an `Arc<T>` parameter.
    pub(crate) fn is_arc_by_value(&mut self) -> bool {
        let is_arc = matches!(self.links.as_slice(), [Link::ArcByValue, ..]);
        if is_arc {
            self.links.next();
        }
        is_arc
    }

    /// Begins fetching a parameter that is an `Option` or `Vec` of services, and returns the number of those services.
    #[inline]
    pub(crate) fn count(&mut self) -> usize {
        let Some(&Link::Count(count)) = self.links.next() else { undeclared() };
        count
    }

    /// Skips the next dependency if it is an optional scope input (a value passed to `Scope::provide`) that was not
    /// provided. Returns whether the dependency was skipped.
    pub(crate) fn skip_if_absent(&mut self) -> bool {
        let [Link::Service(provider), ..] = self.links.as_slice() else { undeclared() };
        let is_absent = provider.producer.is_absent(self.context);
        if is_absent {
            self.links.next();
            self.release_supplied();
        }
        is_absent
    }

    /// Returns the ids of the services that the constructor's next parameter can resolve later, and advances past that
    /// parameter. The parameter must be a handle such as `Lazy` or `Factory`, or an `Option` or `Vec` of handles. The
    /// caller creates the handles from the ids.
    #[inline]
    pub(crate) fn handles(&mut self) -> &'a [usize] {
        // The ids are binding ids, which `Plan::provider` accepts.
        let Some(Link::Handles(bindings)) = self.links.next() else { undeclared() };
        bindings
    }

    /// Returns the instance from a constructor's result. If the constructor failed, stores its error and returns `None`.
    #[inline]
    pub(crate) fn unless_failed(&mut self, result: anyhow::Result<Instance>) -> Option<Instance> {
        match result {
            Ok(instance) => Some(instance),
            Err(cause) => {
                self.store_constructor_error(cause);
                None
            }
        }
    }

    #[cold]
    fn store_constructor_error(&mut self, cause: anyhow::Error) {
        self.error = Some(errors::constructor_failed(cause));
    }

    /// Returns the `Ok` value of `result`. If `result` is an error, stores the error and returns `None`.
    #[inline]
    pub(super) fn catch<T>(&mut self, result: Result<T>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(error) => {
                self.error = Some(error);
                None
            }
        }
    }

    /// Ends the call of a constructor, and returns the stored error if a parameter or the constructor failed.
    #[inline]
    pub(super) fn finish(self) -> Result<()> {
        self.error.map_or(Ok(()), Err)
    }
}

/// Panics because a constructor fetched a different kind of parameter than it declared. That would be a bug in this
/// crate.
#[cold]
fn undeclared() -> ! {
    unreachable!("a parameter is taken in the form that it declared")
}
