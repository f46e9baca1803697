//! Users' constructors and decorators, in the shapes that the engine calls.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::instance::restore_sized;
use super::{Constructor, LentParameters, Offer, unpack_served};
use crate::engine::{
    Argument, Arguments, Building, Construct, Function, Link, Linked, Served, Start, Wrap,
};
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
pub(crate) fn answer<T: Service>(
    made: anyhow::Result<Arc<T>>,
    arguments: &mut Arguments<'_>,
) -> Option<Instance> {
    match made {
        Ok(service) => Some(service),
        Err(cause) => {
            arguments.failure.blame_constructor(cause);
            None
        }
    }
}

/// The types that choose an impl, and that the function does not hold.
pub(crate) type Choices<P, G, M> = PhantomData<fn() -> (P, G, M)>;

/// A sync constructor, with its parameters `P`, what it is [`Given`], and how to [`Finish`].
struct Blocking<F, P, G, M>(F, Choices<P, G, M>);
/// The same in one container, with the typed links of its parameters.
struct Wired<F, P: LentParameters, G, M>(Arc<Blocking<F, P, G, M>>, P::Links);
/// The same for an async constructor.
pub(crate) struct Awaited<F, P, G, M>(pub F, pub Choices<P, G, M>);
/// The same for a decorator of `T`.
pub(crate) struct Decorating<F, P, T: ?Sized, M>(pub F, pub Choices<P, Arc<T>, M>);

#[inline(always)]
pub(crate) fn function<F, P: LentParameters, G: Given, M>(constructor: F) -> Box<dyn Function>
where
    F: Constructor<P, G>,
    M: Finish<F::Output>,
{
    Box::new(Blocking::<F, P, G, M>(constructor, PhantomData))
}

impl<F: Constructor<P, G>, P: LentParameters, G: Given, M: Finish<F::Output>> Function
    for Blocking<F, P, G, M>
{
    fn link(self: Arc<Self>, links: &[Link], as_offer: bool) -> Linked {
        // Linking does not panic, so it needs no code for that.
        let mut wired = ManuallyDrop::new(Box::new(Wired(self, P::UNLINKED)));
        P::link(&mut wired.1, &mut links.iter());
        let wired = ManuallyDrop::into_inner(wired);
        match as_offer {
            true => Linked::Offer(Box::new(wired as Box<dyn Offer<M::Service>>)),
            false => Linked::Constructor(wired),
        }
    }
}

impl<F: Constructor<P, G>, P: LentParameters, G: Given, M: Finish<F::Output>> Wired<F, P, G, M> {
    #[inline(never)]
    fn make(&self, arguments: &mut Arguments<'_>) -> Option<Arc<M::Service>> {
        match self.0.0.construct(G::take(arguments), &self.1, arguments) {
            Some(made) => match M::finish(made) {
                Ok(service) => Some(service),
                Err(cause) => {
                    arguments.failure.blame_constructor(cause);
                    None
                }
            },
            None => None,
        }
    }
}

impl<F: Constructor<P, G>, P: LentParameters, G: Given, M: Finish<F::Output>> Construct
    for Wired<F, P, G, M>
{
    fn construct(&self, arguments: &mut Arguments<'_>) -> Option<Instance> {
        match self.make(arguments) {
            Some(service) => Some(service),
            None => None,
        }
    }
}

impl<F: Constructor<P, G>, P: LentParameters, G: Given, M: Finish<F::Output>> Offer<M::Service>
    for Wired<F, P, G, M>
{
    fn cast(&self, instance: Instance) -> Arc<M::Service> {
        restore_sized(instance)
    }

    /// Knowing the type of the new instance spares it a check and two indirect calls.
    fn get(&self, dependent: &mut Arguments<'_>) -> Option<Arc<M::Service>> {
        let mut building = Building::new();
        if let Some(instance) = building.begin(dependent) {
            // Nothing is underway, and so this can be a jump and not a call.
            std::mem::forget(building);
            return Some(restore_sized(instance));
        }
        let Some(arguments) = building.arguments() else { return None };
        let Some(service) = self.make(arguments) else { return None };
        if building.has_slot() && !building.fill(service.clone()) {
            return None;
        }
        Some(service)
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
    ) -> Option<BoxFuture<'static, anyhow::Result<Instance>>> {
        match self.0.construct(G::take(arguments), &ManuallyDrop::new(P::UNLINKED), arguments) {
            Some(future) => Some(Box::pin(async move {
                match M::finish(future.await) {
                    Ok(service) => Ok(service as Instance),
                    Err(cause) => Err(cause),
                }
            })),
            None => None,
        }
    }
}

impl<F, P: LentParameters, T: ?Sized + Service, M> Wrap for Decorating<F, P, T, M>
where
    F: Constructor<P, (Arc<T>,)>,
    M: Finish<F::Output>,
{
    fn wrap(&self, inner: Served<'_>, arguments: &mut Arguments<'_>) -> Option<Instance> {
        match self.0.construct((unpack_served(inner),), &ManuallyDrop::new(P::UNLINKED), arguments)
        {
            Some(made) => answer(M::finish(made), arguments),
            None => None,
        }
    }
}
