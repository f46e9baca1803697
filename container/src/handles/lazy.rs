use std::any::type_name;
use std::fmt;
use std::sync::Arc;

use super::anchor::{Anchor, Call};
use super::{Closure, run};
use crate::error::Result;
use crate::key::Service;
use crate::lifetimes::{Cache, Codec, Found, Holder, Hook, Lifetime, Tenure};
use crate::link::{AnyProvider, Dependency, Fetch, Linker};
use crate::register::{Form, Need};
use crate::resolve::{Context, Id};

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
    listing: usize,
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
                    Found::Vacant(claim) => {
                        let instance = run(id, || closure(()))?;
                        claim.fill(&(Codec::NESTED.erase)(instance.clone())).map(|()| instance)
                    }
                };
            }
        };
        let call = linked.anchor.call::<Self>()?;
        let (cx, provider) = (call.context(), call.provider::<T>(linked.listing));
        let target = provider.profile();
        if target.lifetime.is_stable() {
            return cx.call(provider);
        }
        match call.owner().cache.find(Id::of(linked), target.id, cx.origin)? {
            Found::Ready(instance) => Ok((Codec::NESTED.restore)(instance)),
            Found::Vacant(claim) => {
                let holder = linked.tenure.map(|tenure| Holder::resume(cx.root, tenure));
                let instance =
                    holder.as_ref().map_or(cx, |it| it.context(cx.origin)).call(provider)?;
                claim.fill(&(Codec::NESTED.erase)(instance.clone()))?;
                self.keep(linked, &call, holder).map(|()| instance)
            }
        }
    }

    /// [`get`](Self::get), awaiting whatever async constructors it needs.
    ///
    /// # Errors
    /// As [`get`](Self::get).
    pub async fn get_async(&self) -> Result<Arc<T>> {
        let Inner::Linked(linked) = &*self.0 else { return self.get() };
        let call = linked.anchor.call::<Self>()?;
        let (cx, provider) = (call.context(), call.provider::<T>(linked.listing));
        let target = provider.profile();
        if target.lifetime.is_stable() {
            return cx.call_async(provider).await;
        }
        let suspends = || target.must_await(&cx);
        match call.owner().cache.find_async(Id::of(linked), target.id, cx.origin, suspends).await? {
            Found::Ready(instance) => Ok((Codec::NESTED.restore)(instance)),
            Found::Vacant(claim) => {
                let holder = linked.tenure.map(|tenure| Holder::resume(cx.root, tenure));
                let inner = holder.as_ref().map_or(cx, |it| it.context(cx.origin));
                let built = inner.admit(|| target).map(|()| provider.get_async(&inner))?.await;
                let kept = built.and_then(|instance| {
                    claim.fill(&(Codec::NESTED.erase)(instance.clone()))?;
                    self.keep(linked, &call, holder).map(|()| instance)
                });
                cx.sweeping(kept).await
            }
        }
    }

    /// Hands what was built to the long-lived service that holds this handle, if one does.
    fn keep(&self, linked: &Linked, call: &Call<'_>, holder: Option<Holder<'_>>) -> Result<()> {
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
            call.owner().adopt(Id::of(linked), holder.charge(), vec![forget])?;
        }
        holder.keep();
        Ok(())
    }
}

impl Linked {
    fn forget(&self) {
        if let Some(call) = self.anchor.upgrade() {
            call.owner().cache.remove(Id::of(self));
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
        linker.next_listing()
    }

    fn fetch(&listing: &usize, cx: &Context<'_>) -> Result<Self> {
        let may_charge = !cx.root.plan.provider::<T>(listing).profile().lifetime.is_stable();
        let tenure = cx.holder.filter(|_| may_charge).map(|holder| {
            holder.charge();
            holder.tenure
        });
        Ok(Self(Arc::new(Inner::Linked(Linked { anchor: Anchor::new(cx), listing, tenure }))))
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
