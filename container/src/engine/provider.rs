//! A producer seen as one of the types it is offered as: what dependents and lookups call.

use std::any::Any;
use std::collections::VecDeque;
use std::marker::PhantomData;
use std::sync::Arc;

use futures_util::future::{BoxFuture, ready};
use once_cell::sync::OnceCell;
use parking_lot::Mutex;

use super::by_type::Table;
use super::linker::downcast;
use super::producer::Coming;
use super::{AnyProducer, Producer, Profile};
use crate::check::Candidates;
use crate::error::Result;
use crate::key::Service;
use crate::resolve::Context;
use crate::storage::Lifetime;

pub(crate) struct Provider<T: ?Sized> {
    /// A copy of the singleton, once it is built. Reading it is the whole warm path.
    warm: OnceCell<Arc<T>>,
    source: Box<dyn Source<T>>,
}

impl<T: ?Sized + Service> Provider<T> {
    pub(super) fn copy(&self) -> Self {
        Self { warm: OnceCell::new(), source: self.source.copy() }
    }

    #[inline]
    pub fn warm(&self) -> Option<&Arc<T>> {
        self.warm.get()
    }

    #[inline]
    pub fn get(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        match self.warm.get() {
            Some(instance) => Ok(instance.clone()),
            None => self.get_cold(cx),
        }
    }

    /// [`get`](Self::get) for a caller that has already looked at [`warm`](Self::warm).
    #[inline]
    pub fn get_cold(&self, cx: &Context<'_>) -> Result<Arc<T>> {
        self.source.get(cx, &self.warm)
    }

    pub fn get_async<'a>(&'a self, cx: &'a Context<'a>) -> Coming<'a, T> {
        match self.warm.get() {
            Some(instance) => Box::pin(ready(Ok(instance.clone()))),
            None => self.source.get_async(cx, &self.warm),
        }
    }
}

trait Source<T: ?Sized>: Send + Sync {
    fn copy(&self) -> Box<dyn Source<T>>;
    fn profile(&self) -> &Profile;
    fn get(&self, cx: &Context<'_>, warm: &OnceCell<Arc<T>>) -> Result<Arc<T>>;
    fn get_async<'a>(&'a self, cx: &'a Context<'a>, warm: &'a OnceCell<Arc<T>>) -> Coming<'a, T>;
}

struct Cast<P: ?Sized, F> {
    producer: Arc<Producer<P>>,
    is_plain: bool,
    view: Arc<View<P, F>>,
}

impl<P: ?Sized + Service, T: ?Sized + Service, F: Fn(Arc<P>) -> Arc<T>> Cast<P, F> {
    fn new(producer: Arc<Producer<P>>, view: Arc<View<P, F>>) -> Self {
        Self { is_plain: producer.is_plain(), producer, view }
    }

    #[inline(never)]
    fn get_managed(&self, cx: &Context<'_>, warm: &OnceCell<Arc<T>>) -> Result<Arc<T>> {
        match cx.prefetched {
            Some(prefetched) => Ok(prefetched.take()),
            None => Ok(self.offer(self.producer.get(cx)?, warm)),
        }
    }

    #[inline]
    fn offer(&self, product: Arc<P>, warm: &OnceCell<Arc<T>>) -> Arc<T> {
        let instance = self.view.0(product);
        match self.producer.profile.lifetime {
            Lifetime::Singleton => remember(warm, instance),
            _ => instance,
        }
    }
}

#[cold]
fn remember<T: ?Sized>(warm: &OnceCell<Arc<T>>, instance: Arc<T>) -> Arc<T> {
    warm.get_or_init(|| instance).clone()
}

impl<P, T, F> Source<T> for Cast<P, F>
where
    P: ?Sized + Service,
    T: ?Sized + Service,
    F: Fn(Arc<P>) -> Arc<T> + Send + Sync + 'static,
{
    fn copy(&self) -> Box<dyn Source<T>> {
        Box::new(Self::new(self.producer.clone(), self.view.clone()))
    }

    fn profile(&self) -> &Profile {
        &self.producer.profile
    }

    fn get(&self, cx: &Context<'_>, warm: &OnceCell<Arc<T>>) -> Result<Arc<T>> {
        if self.is_plain && cx.prefetched.is_none() {
            return self.producer.construct(cx).map(&self.view.0);
        }
        self.get_managed(cx, warm)
    }

    fn get_async<'a>(&'a self, cx: &'a Context<'a>, warm: &'a OnceCell<Arc<T>>) -> Coming<'a, T> {
        Box::pin(async {
            self.producer.get_async(cx).await.map(|product| self.offer(product, warm))
        })
    }
}

/// The typed half of an offer: the cast from the product to the offered type.
pub(crate) trait AnyView: Send + Sync {
    fn link(self: Arc<Self>, producer: Arc<dyn AnyProducer>) -> Arc<dyn AnyProvider>;
}

struct View<P: ?Sized, F>(F, PhantomData<Arc<P>>);

pub(crate) fn view<P: ?Sized + Service, T: ?Sized + Service>(
    cast: impl Fn(Arc<P>) -> Arc<T> + Send + Sync + 'static,
) -> Arc<dyn AnyView> {
    Arc::new(View(cast, PhantomData::<Arc<P>>))
}

impl<P, T, F> AnyView for View<P, F>
where
    P: ?Sized + Service,
    T: ?Sized + Service,
    F: Fn(Arc<P>) -> Arc<T> + Send + Sync + 'static,
{
    fn link(self: Arc<Self>, producer: Arc<dyn AnyProducer>) -> Arc<dyn AnyProvider> {
        let source = Box::new(Cast::<P, F>::new(downcast(producer), self));
        Arc::new(Provider::<T> { warm: OnceCell::new(), source })
    }
}

pub(crate) trait AnyProvider: Any + Send + Sync {
    fn profile(&self) -> &Profile;

    /// Gets an instance for a constructor that will ask for it synchronously in a moment.
    fn prefetch<'a>(
        &'a self,
        cx: &'a Context<'a>,
        into: &'a Prefetched,
    ) -> BoxFuture<'a, Result<()>>;

    /// Enters the providers of this one's type in the lookup table.
    fn enter(
        &self,
        table: &mut Table,
        candidates: &Candidates,
        provider: &dyn Fn(usize) -> Arc<dyn AnyProvider>,
    );
}

impl<T: ?Sized + Service> AnyProvider for Provider<T> {
    fn profile(&self) -> &Profile {
        self.source.profile()
    }

    fn prefetch<'a>(
        &'a self,
        cx: &'a Context<'a>,
        into: &'a Prefetched,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async {
            if self.warm.get().is_none() {
                into.put(self.source.get_async(cx, &self.warm).await?, self.profile());
            }
            Ok(())
        })
    }

    fn enter(
        &self,
        table: &mut Table,
        candidates: &Candidates,
        provider: &dyn Fn(usize) -> Arc<dyn AnyProvider>,
    ) {
        table.add::<T>(candidates, |offer_id| downcast(provider(offer_id)));
    }
}

/// Awaited dependencies, in the order that the constructor will ask for them.
#[derive(Default)]
pub(crate) struct Prefetched(Mutex<VecDeque<Box<dyn Any + Send>>>);

impl Prefetched {
    fn put<T: ?Sized + Service>(&self, instance: Arc<T>, profile: &Profile) {
        // A singleton is warm by now, so the constructor will not look for it here.
        if profile.lifetime != Lifetime::Singleton {
            self.0.lock().push_back(Box::new(instance));
        }
    }

    #[cold]
    fn take<T: ?Sized + Service>(&self) -> Arc<T> {
        let next = self.0.lock().pop_front().and_then(|it| it.downcast().ok());
        *next.expect("dependencies are fetched in the order they were linked")
    }
}
