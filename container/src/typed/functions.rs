//! Users' constructors and decorators, in the shapes that the engine calls.

use std::marker::PhantomData;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::instance::restore_sized;
use super::offer::open;
use super::{Constructor, LentParameters, Offer, unpack};
use crate::declare::Code;
use crate::engine::{
    Argument, Arguments, Begun, Building, Call, Context, Erased, Producer, Served, Start, Wrap,
};
use crate::error::Result;
use crate::key::Service;
use crate::storage::Instance;
use crate::trail::faults;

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
pub(crate) trait Finish<R>: 'static {
    type Service: Service;

    fn finish(made: R) -> anyhow::Result<Arc<Self::Service>>;
}

/// It returns the service.
pub(crate) struct Plain;
/// It returns a `Result` of the service.
pub(crate) struct Fallible;
/// It returns an `anyhow::Result` of the service in its `Arc`.
#[cfg(feature = "macros")]
pub(crate) struct Shared;

impl<T: Service> Finish<T> for Plain {
    type Service = T;

    #[inline(always)]
    fn finish(made: T) -> anyhow::Result<Arc<T>> {
        Ok(Arc::new(made))
    }
}

impl<T: Service, E: Into<anyhow::Error>> Finish<Result<T, E>> for Fallible {
    type Service = T;

    #[inline(always)]
    fn finish(made: Result<T, E>) -> anyhow::Result<Arc<T>> {
        match made {
            Ok(service) => Ok(Arc::new(service)),
            Err(cause) => Err(cause.into()),
        }
    }
}

#[cfg(feature = "macros")]
impl<T: Service> Finish<anyhow::Result<Arc<T>>> for Shared {
    type Service = T;

    #[inline(always)]
    fn finish(made: anyhow::Result<Arc<T>>) -> anyhow::Result<Arc<T>> {
        made
    }
}

/// Passes on what a constructor has made, and words its failure.
#[inline]
pub(crate) fn answer<T: Service>(made: anyhow::Result<Arc<T>>) -> Result<Instance> {
    match made {
        Ok(service) => Ok(service),
        Err(cause) => Err(faults::constructor_failed(cause)),
    }
}

/// The types that choose an impl, and that the function does not hold.
pub(crate) type Choices<P, G, M> = PhantomData<fn() -> (P, G, M)>;

/// A sync constructor, with its parameters `P`, what it is [`Given`], and how to [`Finish`].
struct Function<F, P, G, M>(F, Choices<P, G, M>);
/// The same for an async constructor.
pub(crate) struct Awaited<F, P, G, M>(pub F, pub Choices<P, G, M>);
/// The same for a decorator of `T`.
pub(crate) struct Decorating<F, P, T: ?Sized, M>(pub F, pub Choices<P, Arc<T>, M>);

/// The constructor as the offer of its own type, and the way for the engine to call that.
#[inline(never)]
pub(crate) fn function<F, P: LentParameters, G: Given, M>(constructor: F) -> (Erased, Call)
where
    F: Constructor<P, G>,
    M: Finish<F::Output>,
{
    let offer: Box<dyn Offer<M::Service>> =
        Box::new(Function::<F, P, G, M>(constructor, PhantomData));
    (Box::new(offer), call::<M::Service>)
}

impl<F, P: LentParameters, G: Given, M> Offer<M::Service> for Function<F, P, G, M>
where
    F: Constructor<P, G>,
    M: Finish<F::Output>,
{
    fn cast(&self, instance: Instance) -> Arc<M::Service> {
        restore_sized(instance)
    }

    /// A request is made of this call. Knowing the type spares it two indirect calls for each service.
    fn get<'a>(
        &self,
        producer: &'a Producer,
        cx: &'a Context<'a>,
        arguments: Option<&mut Arguments<'a>>,
    ) -> Result<Arc<M::Service>> {
        let mut building = Building::NOT_BEGUN;
        let arguments = match arguments {
            Some(arguments) => arguments,
            None => match building.begin(producer, cx) {
                Begun::Done(Ok(instance)) => return Ok(restore_sized(instance)),
                Begun::Done(Err(error)) => return Err(error),
                Begun::Construct(arguments) => arguments,
            },
        };
        let service = match self.0.construct(G::take(arguments), arguments) {
            Ok(made) => match M::finish(made) {
                Ok(service) => service,
                Err(cause) => return Err(faults::constructor_failed(cause)),
            },
            Err(error) => return Err(error),
        };
        if building.has_slot() {
            if let Err(error) = building.fill(producer, Arc::<M::Service>::clone(&service)) {
                return Err(error);
            }
        }
        Ok(service)
    }
}

/// Calls a [`Function`] for the engine, which cannot name `T`.
fn call<'a, T: Service>(
    code: &Code,
    producer: &'a Producer,
    arguments: &mut Arguments<'a>,
) -> Result<Instance> {
    match open::<T>(code).get(producer, arguments.cx, Some(arguments)) {
        Ok(service) => Ok(service),
        Err(error) => Err(error),
    }
}

impl<F, P: LentParameters, G: Given, M> Start for Awaited<F, P, G, M>
where
    F: Constructor<P, G, Output: Future + Send + 'static>,
    M: Finish<<F::Output as Future>::Output>,
{
    fn start(
        &self,
        arguments: &mut Arguments<'_>,
    ) -> Result<BoxFuture<'static, anyhow::Result<Instance>>> {
        match self.0.construct(G::take(arguments), arguments) {
            Ok(future) => Ok(Box::pin(async move {
                match M::finish(future.await) {
                    Ok(service) => Ok(service as Instance),
                    Err(cause) => Err(cause),
                }
            })),
            Err(error) => Err(error),
        }
    }
}

impl<F, P: LentParameters, T: ?Sized + Service, M> Wrap for Decorating<F, P, T, M>
where
    F: Constructor<P, (Arc<T>,)>,
    M: Finish<F::Output>,
{
    fn wrap(&self, inner: Served<'_>, arguments: &mut Arguments<'_>) -> Result<Instance> {
        let made = match unpack(Ok(inner)) {
            Ok(inner) => self.0.construct((inner,), arguments),
            Err(error) => Err(error),
        };
        match made {
            Ok(made) => answer(M::finish(made)),
            Err(error) => Err(error),
        }
    }
}
