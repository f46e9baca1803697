use std::any::type_name;
use std::fmt;
use std::sync::Arc;

use super::anchor::Anchor;
use super::{Closure, run};
use crate::builder::{Form, Need};
use crate::engine::{AnyProvider, Coming, Dependency, Fetch, Linker, Provider};
use crate::error::Result;
use crate::key::Service;
use crate::resolve::{Context, Id};
use crate::storage::{Cache, Codec, Found, Holder, Hook, Lifetime, Tenure};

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
/// struct Checkout { mailer: Lazy<Mailer> }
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
    ByHand(Closure<T, ()>, Box<Cache>),
}

/// An instance that its lifetime would not keep lies in the owner's cache, under this one's address.
struct Linked {
    anchor: Anchor,
    offer_id: usize,
    /// The long-lived service that holds the handle, and so will hold the instance.
    tenure: Option<Tenure>,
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
            Inner::ByHand(closure, cache) => {
                let id = Id::of(&**cache);
                return match cache.find(id, id, &[])? {
                    Found::Ready(instance) => Ok((Codec::NESTED.restore)(instance)),
                    Found::Vacant(claim) => claim.fill(run(id, || closure(()))?, Codec::NESTED),
                };
            }
        };
        let call = linked.anchor.call::<Self>()?;
        let (cx, provider) = (call.context(), call.provider::<T>(linked.offer_id));
        if provider.profile().lifetime.is_stable() {
            cx.call(provider)
        } else {
            self.remembered(linked, provider, &cx)
        }
    }

    /// [`get`](Self::get), awaiting whatever async constructors it needs.
    ///
    /// # Errors
    /// As [`get`](Self::get).
    pub async fn get_async(&self) -> Result<Arc<T>> {
        let Inner::Linked(linked) = &*self.0 else { return self.get() };
        let call = linked.anchor.call::<Self>()?;
        let (cx, provider) = (call.context(), call.provider::<T>(linked.offer_id));
        if provider.profile().lifetime.is_stable() {
            return cx.call_async(provider).await;
        }
        cx.sweeping(self.remembered_async(linked, provider, &cx)).await
    }

    /// An instance that its own lifetime would not give again.
    fn remembered(
        &self,
        linked: &Linked,
        provider: &Provider<T>,
        cx: &Context<'_>,
    ) -> Result<Arc<T>> {
        match cx.owner().cache.find(Id::of(linked), provider.profile().id, cx.origin)? {
            Found::Ready(instance) => Ok((Codec::NESTED.restore)(instance)),
            Found::Vacant(claim) => {
                let holder = linked.tenure.map(|tenure| Holder::resume(cx.root, tenure));
                let instance =
                    holder.as_ref().map_or(*cx, |it| it.context(cx.origin)).call(provider)?;
                let instance = claim.fill(instance, Codec::NESTED)?;
                self.keep(linked, cx, holder).map(|()| instance)
            }
        }
    }

    fn remembered_async<'a>(
        &'a self,
        linked: &'a Linked,
        provider: &'a Provider<T>,
        cx: &'a Context<'a>,
    ) -> Coming<'a, T> {
        Box::pin(async {
            match cx.owner().cache.find_async(Id::of(linked), provider.profile(), cx).await? {
                Found::Ready(instance) => Ok((Codec::NESTED.restore)(instance)),
                Found::Vacant(claim) => {
                    let holder = linked.tenure.map(|tenure| Holder::resume(cx.root, tenure));
                    let inner = holder.as_ref().map_or(*cx, |it| it.context(cx.origin));
                    inner.admit(provider)?;
                    let instance = claim.fill(provider.get_async(&inner).await?, Codec::NESTED)?;
                    self.keep(linked, cx, holder).map(|()| instance)
                }
            }
        })
    }

    /// Hands what was built to the long-lived service that holds this handle, if one does.
    fn keep(&self, linked: &Linked, cx: &Context<'_>, holder: Option<Holder<'_>>) -> Result<()> {
        let Some(holder) = holder else { return Ok(()) };
        if holder.tenure.lifetime == Lifetime::PerThread {
            // The instance may refer back to the holder, so the end of the thread must let go of it.
            let this = Arc::downgrade(&self.0);
            let forget = Hook::Sync(Box::new(move |_| {
                if let Some(Inner::Linked(linked)) = this.upgrade().as_deref() {
                    linked.forget();
                }
                Ok(())
            }));
            cx.owner().adopt(Id::of(linked), holder.charge(), vec![forget])?;
        }
        holder.keep();
        Ok(())
    }
}

impl Linked {
    fn forget(&self) {
        if let Some(call) = self.anchor.upgrade() {
            call.context().owner().cache.remove(Id::of(self));
        }
    }
}

impl Drop for Linked {
    fn drop(&mut self) {
        self.forget();
    }
}

impl<T: ?Sized + Service> Dependency for Lazy<T> {}

impl<T: ?Sized + Service> Fetch for Lazy<T> {
    type Link = usize;

    fn need() -> Need {
        Need::of::<T, ()>(Form::Lazy)
    }

    fn link(linker: &mut Linker<'_>) -> usize {
        linker.next_offer()
    }

    fn fetch(&offer_id: &usize, cx: &Context<'_>) -> Result<Self> {
        let may_charge = !cx.root.plan.provider::<T>(offer_id).profile().lifetime.is_stable();
        let tenure = cx.holder.filter(|_| may_charge).map(|holder| {
            holder.charge();
            holder.tenure
        });
        Ok(Self(Arc::new(Inner::Linked(Linked { anchor: Anchor::new(cx), offer_id, tenure }))))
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
