//! The forms that a constructor's parameter can take. The handles add theirs in `handles`.

use std::sync::Arc;

use super::{Context, Linker, Parameters, Provider, Supplied};
use crate::declare::{Form, Need, Quantity};
use crate::error::Result;
use crate::key::Service;

/// A type that a constructor can take as a parameter, and that `get` can fetch.
///
/// | parameter | gets |
/// |---|---|
/// | `Arc<T>` | the default `T` |
/// | `Option<Arc<T>>` | `None` if no such `T` is registered, or it is an optional input that the scope lacks; any other error stays an error |
/// | `Vec<Arc<T>>` | every `T`, named or not, in registration order, except the one being built |
/// | [`Lazy<T>`](crate::Lazy) | a `T` built on first use |
/// | [`Factory<T>`, `Factory<T, A>`](crate::Factory) | a `T` resolved anew on each call |
/// | [`Named<T>`, `Named<T, A>`](crate::Named) | a `T` chosen by name at run time |
/// | [`ScopeFactory<T>`](crate::ScopeFactory) | a `T` in a new scope for each unit of work |
/// | `Option<H>`, `Vec<H>` | of a handle `H` other than `Named`: one if there is such a `T`; one for each `T` |
///
/// A constructor may also group dependencies in tuples, and a sync one may
/// [borrow](crate::LentParameters) a service as `&T`. The trait is sealed.
///
/// ```
/// # use container::Container;
/// # use std::sync::Arc;
/// let mut services = Container::builder();
/// services.instance(Arc::new(2_u8));
/// services.instance(Arc::new(3_u8));
/// services.register(|all: Vec<Arc<u8>>, unit: Option<Arc<char>>| format!("{all:?} {unit:?}"));
/// assert_eq!(*services.build()?.resolve::<String>()?, "[2, 3] None");
/// # Ok::<(), anyhow::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a dependency that the container can supply",
    label = "not a dependency",
    note = "take a service as `Arc<T>`, `Option<Arc<T>>`, `Vec<Arc<T>>`, `Lazy<T>`, `Factory<T>`, `Named<T>` or `ScopeFactory<T>`",
    note = "with the macros, mark it `#[inject(cloned)]`, `#[inject(default)]`, `#[inject(value = ...)]` or `#[inject(argument)]`"
)]
pub trait Dependency: Parameters + Fetch {}

/// The workings of [`Dependency`]: one type both declares a need and fetches it, so the graph that
/// is checked is the graph that runs.
#[doc(hidden)]
pub trait Fetch: Sized + 'static {
    type Link: Clone + Send + Sync + 'static;

    fn need() -> Need;
    fn link(linker: &mut Linker<'_>) -> Self::Link;
    fn fetch(
        link: &Self::Link,
        cx: &Context<'_>,
        supplied: &mut Option<&mut Supplied<'_>>,
    ) -> Result<Self>;

    /// Fetches it for a caller of `get` straight from the index by type, if that has the answer.
    fn look_up(_: &Context<'_>) -> Option<Result<Self>> {
        None
    }
}

/// Makes a type that implements [`Fetch`] a [`Dependency`]. A blanket impl would collide with the
/// one for references.
macro_rules! dependency {
    ([$($generics:tt)*] $form:ty) => {
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> $crate::engine::Dependency for $form {}

        #[doc(hidden)]
        impl<$($generics)*> $crate::engine::Parameters for $form {}

        #[doc(hidden)]
        impl<$($generics)*> $crate::engine::LentParameters for $form {
            type Lent<'a> = Self;
            type Links = <Self as $crate::engine::Fetch>::Link;
            type Kept = ();

            const NOTHING_KEPT: () = ();

            fn declare(needs: &mut $crate::declare::Needs) {
                needs.push(<Self as $crate::engine::Fetch>::need());
            }

            fn link_all(linker: &mut $crate::engine::Linker<'_>) -> Self::Links {
                <Self as $crate::engine::Fetch>::link(linker)
            }

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn lend_all(
                link: &Self::Links,
                (): &mut (),
                cx: &$crate::engine::Context<'_>,
                supplied: &mut Option<&mut $crate::engine::Supplied<'_>>,
            ) -> $crate::error::Result<Self> {
                <Self as $crate::engine::Fetch>::fetch(link, cx, supplied)
            }
        }
    };
}

pub(crate) use dependency;

/// A typed provider, in a form that may appear in the sealed traits.
pub struct Link<T: ?Sized>(pub(super) Arc<Provider<T>>);

impl<T: ?Sized> Clone for Link<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

dependency!([T: ?Sized + Service] Arc<T>);

impl<T: ?Sized + Service> Fetch for Arc<T> {
    type Link = Link<T>;

    fn need() -> Need {
        Need::of::<T, ()>(Form::Required, Quantity::One)
    }

    fn link(linker: &mut Linker<'_>) -> Link<T> {
        let offer_id = linker.next_offer();
        Link(linker.provider(offer_id))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn fetch(
        link: &Link<T>,
        cx: &Context<'_>,
        supplied: &mut Option<&mut Supplied<'_>>,
    ) -> Result<Self> {
        link.0.fetch(cx, supplied)
    }

    #[inline(always)]
    fn look_up(cx: &Context<'_>) -> Option<Result<Self>> {
        Some(cx.call(cx.root.plan.find(None)?, None))
    }
}

dependency!([T: ?Sized + Service] Option<Arc<T>>);

impl<T: ?Sized + Service> Fetch for Option<Arc<T>> {
    type Link = Option<Link<T>>;

    fn need() -> Need {
        Need::of::<T, ()>(Form::Optional, Quantity::OneIfAny)
    }

    fn link(linker: &mut Linker<'_>) -> Self::Link {
        linker.next_offers().first().map(|&offer_id| Link(linker.provider(offer_id)))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn fetch(
        link: &Self::Link,
        cx: &Context<'_>,
        supplied: &mut Option<&mut Supplied<'_>>,
    ) -> Result<Self> {
        link.as_ref().map_or(Ok(None), |link| link.0.fetch_if_present(cx, supplied))
    }

    #[inline(always)]
    fn look_up(cx: &Context<'_>) -> Option<Result<Self>> {
        match cx.root.plan.find::<T>(None) {
            Some(provider) if provider.is_absent(cx) => Some(Ok(None)),
            Some(provider) => Some(cx.call(provider, None).map(Some)),
            None => cx.root.plan.by_type.of::<T>().is_none().then_some(Ok(None)),
        }
    }
}

dependency!([T: ?Sized + Service] Vec<Arc<T>>);

impl<T: ?Sized + Service> Fetch for Vec<Arc<T>> {
    type Link = Vec<Link<T>>;

    fn need() -> Need {
        Need::of::<T, ()>(Form::All, Quantity::All)
    }

    fn link(linker: &mut Linker<'_>) -> Self::Link {
        linker.next_offers().iter().map(|&offer_id| Link(linker.provider(offer_id))).collect()
    }

    fn fetch(
        links: &Self::Link,
        cx: &Context<'_>,
        supplied: &mut Option<&mut Supplied<'_>>,
    ) -> Result<Self> {
        let mut all = Self::with_capacity(links.len());
        for link in links {
            all.extend(link.0.fetch_if_present(cx, supplied)?);
        }
        Ok(all)
    }

    #[inline]
    fn look_up(cx: &Context<'_>) -> Option<Result<Self>> {
        let providers = cx.root.plan.by_type.of::<T>().map_or(&[][..], |it| &it.all);
        let mut all = Self::with_capacity(providers.len());
        for provider in providers.iter().filter(|it| !it.is_absent(cx)) {
            match cx.call(provider, None) {
                Ok(instance) => all.push(instance),
                Err(error) => return Some(Err(error)),
            }
        }
        Some(Ok(all))
    }
}
