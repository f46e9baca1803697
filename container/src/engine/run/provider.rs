//! A producer seen as one of the types it is offered as: what dependents and lookups call.

use std::sync::Arc;

use once_cell::sync::OnceCell;

use super::producer::{Place, is_traced};
use crate::declare::Code;
use crate::engine::link::by_type::{AddToIndex, ServicesByType};
use crate::engine::link::recipe::{Call, PlainCall, TypedConstructor};
use crate::engine::{Argument, Context, Producer, Supplied};
use crate::error::Result;
use crate::key::Service;
use crate::lifetime::Lifetime;
use crate::storage::{Claim, Erasure, Found, Instance};

pub(crate) struct Provider<T: ?Sized> {
    /// A copy of the singleton, once it is built. Reading it is the whole warm path.
    warm: OnceCell<Arc<T>>,
    /// It takes the place of `warm` for an instance that has to be checked each time.
    checked: Option<Box<OnceCell<Arc<T>>>>,
    /// For a transient or scoped service, it goes round the producer's erased code where it can.
    get: Option<PlainCall<T>>,
    /// The same for a constructor with a run-time argument.
    get_with: Option<Call<Arc<T>>>,
    pub producer: Arc<Producer>,
    cast: Box<dyn Fn(Instance) -> Arc<T> + Send + Sync>,
}

impl<T: ?Sized + Service> Provider<T> {
    #[inline]
    pub fn warm(&self) -> Option<&Arc<T>> {
        self.warm.get()
    }

    /// The singleton, if it has been handed out before.
    pub fn kept(&self) -> Option<&T> {
        self.checked.as_deref().unwrap_or(&self.warm).get().map(Arc::as_ref)
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        match self.warm.get() {
            Some(instance) => Ok(instance.clone()),
            None => self.get_cold(cx),
        }
    }

    /// [`get`](Self::get) for a caller that has already looked at [`warm`](Self::warm).
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn get_cold(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        match &self.get {
            Some(get) => get(cx),
            None => self.produce(cx, None),
        }
    }

    #[inline]
    pub fn get_with(&self, cx: &Context<'_>, argument: Argument<'_>) -> Result<Arc<T>> {
        match &self.get_with {
            Some(get) => get(cx, Some(&mut Supplied::new(argument, &mut []))),
            None => self.produce(cx, argument),
        }
    }

    /// [`get`](Self::get) for a constructor, whose caller may have obtained the instance already.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn fetch(
        &self,
        cx: &Context<'_>,
        supplied: &mut Option<&mut Supplied<'_>>,
    ) -> Result<Arc<T>> {
        match supplied.as_mut().and_then(|supplied| supplied.next_instance()) {
            None => self.get(cx),
            Some(instance) => Ok((Erasure::NESTED.restore)(instance)),
        }
    }

    #[inline]
    pub fn is_absent(&self, cx: &Context<'_>) -> bool {
        self.warm.get().is_none() && self.producer.is_absent(cx)
    }

    #[inline]
    pub fn fetch_if_present(
        &self,
        cx: &Context<'_>,
        supplied: &mut Option<&mut Supplied<'_>>,
    ) -> Result<Option<Arc<T>>> {
        if self.is_absent(cx) {
            Supplied::skip_instance(supplied);
            return Ok(None);
        }
        self.fetch(cx, supplied).map(Some)
    }

    #[inline(never)]
    fn produce(&self, cx: &Context<'_>, argument: Argument<'_>) -> Result<Arc<T>> {
        Ok(self.offer(self.producer.get(cx, argument)?))
    }

    /// The producer's instance as a `T`.
    #[inline(never)]
    pub fn offer(&self, instance: Instance) -> Arc<T> {
        if self.producer.lifetime != Lifetime::Singleton {
            return (self.cast)(instance);
        }
        let kept = self.checked.as_deref().unwrap_or(&self.warm);
        let offered = kept.get().cloned().unwrap_or_else(|| (self.cast)(instance));
        kept.get_or_init(|| offered).clone()
    }
}

/// A constructor's dependency, for those who obtain it ahead and do not know its type.
#[derive(Clone)]
pub(crate) struct LinkedDependency {
    pub producer: Arc<Producer>,
    provider: Arc<dyn ErasedProvider>,
}

trait ErasedProvider: Send + Sync {
    fn offer_erased(&self, instance: Instance) -> Instance;
}

impl<T: ?Sized + Service> ErasedProvider for Provider<T> {
    fn offer_erased(&self, instance: Instance) -> Instance {
        (Erasure::NESTED.erase)(self.offer(instance))
    }
}

impl LinkedDependency {
    pub fn new<T: ?Sized + Service>(provider: &Arc<Provider<T>>) -> Self {
        Self { producer: provider.producer.clone(), provider: provider.clone() }
    }

    /// What to supply to the constructor, which is nothing if it can fetch the same again.
    #[inline]
    pub fn to_supply(&self, instance: Instance) -> Option<Instance> {
        (!self.producer.lifetime.stays_cached()).then(|| self.offer(instance))
    }

    /// The producer's instance, as the type that the constructor takes.
    pub fn offer(&self, instance: Instance) -> Instance {
        self.provider.offer_erased(instance)
    }
}

type NewProvider = Box<dyn Fn(&Arc<Producer>) -> Code + Send + Sync>;

/// The code of an offer: it makes a `Provider<T>` for a producer.
pub(crate) struct View {
    pub provider: NewProvider,
    pub add_to_index: AddToIndex,
}

impl View {
    /// Offers a `P` as a `T`.
    pub fn new<P: ?Sized + Service, T: ?Sized + Service>(
        erasure: &'static Erasure<P>,
        cast: impl Fn(Arc<P>) -> Arc<T> + Send + Sync + 'static,
    ) -> Self {
        let cast = Arc::new(cast);
        Self::with(erasure, cast.clone(), move |construct| {
            let cast = cast.clone();
            Box::new(move |cx| construct(cx).map(&*cast))
        })
    }

    pub fn identity<T: ?Sized + Service>(erasure: &'static Erasure<T>) -> Self {
        Self::with(erasure, Arc::new(|it| it), |construct| construct)
    }

    /// `with_cast` applies the cast to a constructor.
    fn with<P: ?Sized + Service, T: ?Sized + Service>(
        erasure: &'static Erasure<P>,
        cast: Arc<impl Fn(Arc<P>) -> Arc<T> + Send + Sync + 'static>,
        with_cast: impl Fn(PlainCall<P>) -> PlainCall<T> + Send + Sync + 'static,
    ) -> Self {
        let provider = move |producer: &Arc<Producer>| -> Code {
            // The constructor of a flattened service has another type, and is called erased.
            let typed = producer.constructor.typed.clone();
            let typed = typed.and_then(|it| it.downcast::<TypedConstructor<P>>().ok());
            let (mut get, mut get_with) = (None, None::<Call<_>>);
            match (producer.lifetime, typed) {
                (Lifetime::Transient, Some(typed)) if producer.hooks.is_none() => {
                    let cast = cast.clone();
                    get = Some(with_cast((typed.copy_plain)()));
                    get_with = Some(Box::new(move |cx, it| (typed.call)(cx, it).map(&*cast)));
                }
                (Lifetime::Scoped, typed) => {
                    let construct = typed.map(|typed| (typed.copy_plain)());
                    get = Some(scoped(producer.clone(), construct, erasure, cast.clone()));
                }
                _ => {}
            }
            let (cast, producer) = (cast.clone(), producer.clone());
            let cast = Box::new(move |instance| cast((erasure.restore)(instance)));
            let checked = producer.is_disposed_elsewhere.as_ref().map(|_| Box::default());
            Arc::new(Provider { warm: OnceCell::new(), checked, get, get_with, producer, cast })
        };
        Self { provider: Box::new(provider), add_to_index: ServicesByType::add::<T> }
    }
}

/// What [`Producer::get`] does for a scoped service, for the usual case and with the types known.
fn scoped<P: ?Sized + Service, T: ?Sized + Service>(
    producer: Arc<Producer>,
    construct: Option<PlainCall<P>>,
    erasure: &'static Erasure<P>,
    cast: Arc<impl Fn(Arc<P>) -> Arc<T> + Send + Sync + 'static>,
) -> PlainCall<T> {
    let (id, has_hooks) = (producer.id, producer.hooks.is_some());
    Box::new(move |cx| {
        let found = cx.scope.and_then(|scope| scope.store.try_find(id, false, erasure.share));
        Ok(cast(match (found, &construct) {
            (Some(Found::Filled(instance)), _) => instance,
            (Some(Found::Claimed(claim)), Some(construct))
                if cx.attempt.is_none() && !is_traced() =>
            {
                if has_hooks {
                    producer.require_owner(cx)?;
                }
                let instance = construct(cx)?;
                let erased = (erasure.erase)(instance.clone());
                if has_hooks {
                    claim.fill(producer.apply_hooks(erased, cx)?)?;
                } else {
                    claim.fill(erased)?;
                }
                instance
            }
            (found, _) => {
                (erasure.restore)(get_scoped(&producer, cx, found.and_then(Found::claim))?)
            }
        }))
    })
}

/// The unusual cases, for a caller that may have claimed the slot already.
#[cold]
fn get_scoped(producer: &Producer, cx: &Context<'_>, claim: Option<Claim<'_>>) -> Result<Instance> {
    let Some(claim) = claim else { return producer.get(cx, None) };
    producer.fill_in_span(Place::Scope(cx.store()), claim, cx)
}
