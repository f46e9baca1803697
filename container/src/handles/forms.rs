//! A handle as a parameter: alone, in an `Option` or in a `Vec`.

use crate::declare::{Need, Quantity};
use crate::engine::{Context, Fetch, Linker, Supplied, dependency};
use crate::error::Result;

/// A handle to one registration.
pub trait Handle: Sized + 'static {
    fn need() -> Need;

    fn new(cx: &Context<'_>, offer_id: usize) -> Self;
}

/// Makes a [`Handle`] a dependency. A blanket impl would have the compiler name `Handle` in its errors
/// about any other type.
macro_rules! handle {
    ([$($generics:tt)*] $handle:ty) => {
        $crate::engine::dependency!([$($generics)*] $handle);

        impl<$($generics)*> $crate::engine::Fetch for $handle {
            type Link = usize;

            fn need() -> $crate::declare::Need {
                <Self as $crate::handles::Handle>::need()
            }

            fn link(linker: &mut $crate::engine::Linker<'_>) -> usize {
                linker.next_offer()
            }

            fn fetch(
                offer_id: &usize,
                cx: &$crate::engine::Context<'_>,
                _: &mut Option<&mut $crate::engine::Supplied<'_>>,
            ) -> $crate::error::Result<Self> {
                Ok($crate::handles::Handle::new(cx, *offer_id))
            }
        }
    };
}

pub(crate) use handle;

dependency!([H: Handle] Option<H>);

impl<H: Handle> Fetch for Option<H> {
    type Link = Option<usize>;

    fn need() -> Need {
        Need { quantity: Quantity::OneIfAny, ..<H as Handle>::need() }
    }

    fn link(linker: &mut Linker<'_>) -> Self::Link {
        linker.next_offers().first().copied()
    }

    fn fetch(
        link: &Self::Link,
        cx: &Context<'_>,
        _: &mut Option<&mut Supplied<'_>>,
    ) -> Result<Self> {
        Ok(link.map(|offer_id| H::new(cx, offer_id)))
    }
}

dependency!([H: Handle] Vec<H>);

impl<H: Handle> Fetch for Vec<H> {
    type Link = Vec<usize>;

    fn need() -> Need {
        Need { quantity: Quantity::All, ..<H as Handle>::need() }
    }

    fn link(linker: &mut Linker<'_>) -> Self::Link {
        linker.next_offers().to_vec()
    }

    fn fetch(
        link: &Self::Link,
        cx: &Context<'_>,
        _: &mut Option<&mut Supplied<'_>>,
    ) -> Result<Self> {
        Ok(link.iter().map(|&offer_id| H::new(cx, offer_id)).collect())
    }
}
