use std::any::type_name;
use std::fmt;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::anchor::{Anchor, Call};
use super::{Closure, Handle, handle, run};
use crate::declare::{Form, Need, Quantity};
use crate::engine::{Attempt, Context, LongLived, Provider};
use crate::error::Result;
use crate::key::Service;
use crate::storage::{Erasure, Found, Store};
use crate::trail::ServiceId;

/// A dependency that is built on first use, and is the same afterwards. It also breaks a cycle.
///
/// The instance is kept by the container or scope, not by the handle, so two services that refer
/// to each other are both dropped in the end. Once that owner is gone, [`get`](Self::get) answers
/// [`Closed`](crate::ErrorKind::Closed). For a per-thread service, each thread gets its own.
///
/// ```
/// use container::{Container, Lazy};
/// use std::sync::Arc;
///
/// struct Mailer;
/// struct Checkout {
///     mailer: Lazy<Mailer>,
/// }
///
/// let mut services = Container::builder();
/// services.register(|| Mailer);
/// services.register(|mailer: Lazy<Mailer>| Checkout { mailer });
/// let app = services.build()?;
///
/// let checkout = app.resolve::<Checkout>()?; // no Mailer yet
/// assert!(Arc::ptr_eq(&checkout.mailer.get()?, &checkout.mailer.get()?));
///
/// let in_a_unit_test = Checkout { mailer: Lazy::from_value(Arc::new(Mailer)) };
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct Lazy<T: ?Sized>(Arc<Inner<T>>);

enum Inner<T: ?Sized> {
    Linked(Linked),
    ByHand(Closure<T, ()>, Box<Store>),
}

struct Linked {
    anchor: Anchor,
    offer_id: usize,
    /// For an instance that its own lifetime would not give again, its slot in the owner's store.
    slot: Option<ServiceId>,
    /// The long-lived service that holds the handle, and so will hold that instance.
    holder: Option<LongLived>,
}

impl<T: ?Sized + Service> Lazy<T> {
    /// A handle to a ready value, with no container.
    pub fn from_value(value: Arc<T>) -> Self {
        Self::from_fn(move || Ok(value.clone()))
    }

    /// A handle with no container, which calls `build` on first use, and again only if that failed.
    pub fn from_fn(build: impl Fn() -> anyhow::Result<Arc<T>> + Send + Sync + 'static) -> Self {
        Self(Arc::new(Inner::ByHand(Arc::new(move |()| build()), Box::default())))
    }

    /// The instance, built now if this is the first use.
    ///
    /// # Errors
    /// As [`Container::resolve`](crate::Container::resolve). A failure is not remembered.
    pub fn get(&self) -> Result<Arc<T>> {
        let linked = match &*self.0 {
            Inner::Linked(linked) => linked,
            Inner::ByHand(closure, store) => {
                let (id, erasure) = (ServiceId::of(&**store), Erasure::NESTED);
                return match store.find(id, id, &[], erasure.share)? {
                    Found::Filled(instance) => Ok(instance),
                    Found::Claimed(claim) => {
                        let instance = run(id, || closure(()))?;
                        claim.fill((erasure.erase)(instance.clone())).map(|()| instance)
                    }
                };
            }
        };
        let call = linked.anchor.call::<Self>()?;
        let Some(slot) = linked.slot else { return call.get(linked.offer_id, None) };
        let cx = call.context();
        let provider = cx.root.plan.provider(linked.offer_id);
        if !cx.is_open() {
            return cx.reach(provider, Some(slot));
        }
        match cx.store().find(slot, provider.producer.id, cx.origin, Erasure::NESTED.share)? {
            Found::Filled(instance) => Ok(instance),
            Found::Claimed(claim) => {
                let attempt = Attempt::for_lazy(&cx, linked.holder, slot, claim);
                let built = attempt.context(&cx).call(provider, None);
                remember(attempt, built)
            }
        }
    }

    /// [`get`](Self::get), awaiting whatever async constructors it needs.
    ///
    /// # Errors
    /// As [`get`](Self::get).
    pub async fn get_async(&self) -> Result<Arc<T>> {
        let Inner::Linked(linked) = &*self.0 else { return self.get() };
        match linked.anchor.upgrade() {
            Some(call) if call.context().is_open() => linked.get_async(&call).await,
            _ => self.get(),
        }
    }
}

fn remember<T: ?Sized + Service>(attempt: Attempt<'_>, built: Result<Arc<T>>) -> Result<Arc<T>> {
    let erasure = Erasure::NESTED;
    attempt.finish(built.map(erasure.erase)).map(|(instance, _)| (erasure.restore)(instance))
}

impl Linked {
    fn get_async<'a, T: ?Sized + Service>(
        &'a self,
        call: &'a Call<'a>,
    ) -> BoxFuture<'a, Result<Arc<T>>> {
        let Some(slot) = self.slot else { return Box::pin(call.get_async(self.offer_id, None)) };
        Box::pin(async move {
            let cx = call.context();
            let provider: &Provider<T> = cx.root.plan.provider(self.offer_id);
            let attempt = match find_async(slot, provider, &cx).await {
                Ok(Found::Claimed(claim)) => Attempt::for_lazy(&cx, self.holder, slot, claim),
                Ok(Found::Filled(instance)) => return Ok(instance),
                Err(error) => return Err(error),
            };
            let built = attempt.context(&cx).await_instance(&provider.producer, None).await;
            let result = remember(attempt, built.map(|it| provider.offer(it)));
            cx.dispose_overdue().await;
            result
        })
    }
}

/// [`Store::find`] for an async caller.
async fn find_async<'a, T: ?Sized + Service>(
    slot: ServiceId,
    provider: &Provider<T>,
    cx: &Context<'a>,
) -> Result<Found<'a, Arc<T>>> {
    loop {
        cx.dispose_overdue().await;
        match cx.store().try_find(slot, provider.producer.must_await(cx), Erasure::NESTED.share) {
            Some(found) => return Ok(found),
            None => cx.store().wait_while_claimed(slot, provider.producer.id, cx.origin).await?,
        }
    }
}

impl Drop for Linked {
    fn drop(&mut self) {
        if let Some((slot, call)) = self.slot.and_then(|slot| Some((slot, self.anchor.upgrade()?)))
        {
            call.context().store().remove(slot);
        }
    }
}

handle!([T: ?Sized + Service] Lazy<T>);

impl<T: ?Sized + Service> Handle for Lazy<T> {
    fn need() -> Need {
        Need::of::<T, ()>(Form::Lazy, Quantity::One)
    }

    fn new(cx: &Context<'_>, offer_id: usize) -> Self {
        let is_stable = cx.root.plan.provider::<T>(offer_id).producer.lifetime.is_stable();
        let slot = (!is_stable).then(ServiceId::unique);
        let holder = cx.attempt.filter(|_| !is_stable).and_then(Attempt::holder_of_lazy);
        let linked = Linked { anchor: Anchor::new(cx), offer_id, slot, holder };
        Self(Arc::new(Inner::Linked(linked)))
    }
}

impl<T: ?Sized> Clone for Lazy<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: ?Sized> fmt::Debug for Lazy<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Lazy<{}>", type_name::<T>())
    }
}
