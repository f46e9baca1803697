//! Users' constructors and decorators, in the shapes that the engine calls.

use std::marker::PhantomData;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::instance::{restore_nested, restore_sized};
use super::{Constructor, LentParameters};
use crate::engine::{Argument, Arguments, Construct, Start, Wrap};
use crate::error::{BoxedError, unbox};
use crate::key::Service;
use crate::storage::Instance;

/// What a constructor takes before its dependencies: nothing, or a run-time argument.
pub trait Given: 'static {
    type Argument: 'static;

    const IS_ARGUMENT: bool;

    fn take(arguments: &mut Arguments<'_>) -> Self;
}

impl Given for () {
    type Argument = ();

    const IS_ARGUMENT: bool = false;

    #[inline]
    fn take(_: &mut Arguments<'_>) {}
}

impl<A: Send + 'static> Given for (A,) {
    type Argument = A;

    const IS_ARGUMENT: bool = true;

    fn take(arguments: &mut Arguments<'_>) -> Self {
        (take_argument(arguments.argument.take()),)
    }
}

pub(crate) fn take_argument<A: 'static>(argument: Argument<'_>) -> A {
    // A factory of `()` is resolved like any service, with no argument.
    let unit = &mut Some(());
    match argument.unwrap_or(unit).downcast_mut().map(Option::take) {
        Some(Some(argument)) => argument,
        _ => unreachable!("a `Factory` passes its argument"),
    }
}

/// How to get the service out of the `R` that a function returns.
pub trait Finish<R>: 'static {
    fn finish(made: R) -> anyhow::Result<Instance>;
}

/// The function returns the service.
pub(crate) struct Plain;
/// The function returns a `Result` of the service.
pub struct Fallible;
/// Stands for the error type `Box<dyn Error + Send + Sync>`, which does not convert into `anyhow::Error`.
pub struct Boxed;
/// The function returns an `anyhow::Result` of the service in its `Arc`.
#[cfg(feature = "macros")]
pub(crate) struct Shared;

impl<T: Service> Finish<T> for Plain {
    // Inlining spares a debug build one function for each constructor.
    #[inline(always)]
    fn finish(made: T) -> anyhow::Result<Instance> {
        Ok(Arc::new(made))
    }
}

impl<T: Service, E: Into<anyhow::Error>> Finish<Result<T, E>> for Fallible {
    // Inlining spares a debug build one function for each constructor.
    #[inline(always)]
    fn finish(made: Result<T, E>) -> anyhow::Result<Instance> {
        match made {
            Ok(service) => Ok(Arc::new(service)),
            Err(cause) => Err(cause.into()),
        }
    }
}

impl<T: Service> Finish<Result<T, BoxedError>> for Boxed {
    fn finish(made: Result<T, BoxedError>) -> anyhow::Result<Instance> {
        match made {
            Ok(service) => Ok(Arc::new(service)),
            Err(cause) => Err(unbox(cause)),
        }
    }
}

#[cfg(feature = "macros")]
impl<T: Service> Finish<anyhow::Result<Arc<T>>> for Shared {
    #[inline]
    fn finish(made: anyhow::Result<Arc<T>>) -> anyhow::Result<Instance> {
        match made {
            Ok(service) => Ok(service),
            Err(cause) => Err(cause),
        }
    }
}

/// The types that choose an impl, and that the function does not hold.
pub(crate) type Choices<P, G, M> = PhantomData<fn() -> (P, G, M)>;

/// A sync constructor, with its parameters `P`, what it is [`Given`], and how to [`Finish`].
pub(crate) struct Blocking<F, P, G, M>(pub F, pub Choices<P, G, M>);
/// An async constructor, with the type parameters of [`Blocking`].
pub(crate) struct Awaited<F, P, G, M>(pub F, pub Choices<P, G, M>);
/// A decorator of `T`, with its other parameters `P`, and how to [`Finish`].
pub(crate) struct Decorating<F, P, T: ?Sized, M>(pub F, pub Choices<P, Arc<T>, M>);

impl<F: Constructor<P, G>, P, G: Given, M: Finish<F::Output>> Construct for Blocking<F, P, G, M> {
    fn construct(&self, arguments: &mut Arguments<'_>) -> Option<Instance> {
        match self.0.construct(G::take(arguments), arguments) {
            Some(made) => arguments.unless_failed(M::finish(made)),
            None => None,
        }
    }
}

impl<F, P, G: Given, M> Start for Awaited<F, P, G, M>
where
    F: Constructor<P, G, Output: Future + Send + 'static>,
    M: Finish<<F::Output as Future>::Output>,
{
    fn start(
        &self,
        arguments: &mut Arguments<'_>,
    ) -> Option<BoxFuture<'static, anyhow::Result<Instance>>> {
        match self.0.construct(G::take(arguments), arguments) {
            Some(future) => Some(Box::pin(async move { M::finish(future.await) })),
            None => None,
        }
    }
}

impl<F, P, T: ?Sized + Service, M> Wrap for Decorating<F, P, T, M>
where
    F: Constructor<P, (Arc<T>,)>,
    M: Finish<F::Output>,
{
    fn wrap(&self, inner: Option<Instance>, arguments: &mut Arguments<'_>) -> Option<Instance> {
        let inner = match inner {
            Some(of_inner_decorator) => restore_nested(of_inner_decorator),
            None => match Arc::lend(&mut (), arguments) {
                Some(service) => service,
                None => return None,
            },
        };
        match self.0.construct((inner,), arguments) {
            Some(made) => arguments.unless_failed(M::finish(made)),
            None => None,
        }
    }
}

/// A decorator from `decorate!`. Its constructor returns its own type `T`, which is then cast to the service `I`.
pub(crate) struct CastingDecorator<D, T, I: ?Sized> {
    /// The [`Decorating`] adapter that calls the constructor and returns the `T` as an instance.
    pub constructor: D,
    pub cast: fn(Arc<T>) -> Arc<I>,
}

impl<D: Wrap, T: Service, I: ?Sized + Service> Wrap for CastingDecorator<D, T, I> {
    fn wrap(&self, inner: Option<Instance>, arguments: &mut Arguments<'_>) -> Option<Instance> {
        match self.constructor.wrap(inner, arguments) {
            Some(wrapper) => Some(Arc::new((self.cast)(restore_sized(wrapper)))),
            None => None,
        }
    }
}
