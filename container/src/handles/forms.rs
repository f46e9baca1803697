//! A handle as a parameter: alone, in an `Option` or in a `Vec`.

use crate::declare::{Need, Quantity};
use crate::engine::{Context, Dependency, Fetch, Linker, Supplied};
use crate::error::Result;

/// A handle to one registration.
pub trait Handle: Sized + 'static {
    fn need() -> Need;

    fn new(cx: &Context<'_>, offer_id: usize) -> Self;
}

impl<H: Handle> Fetch for H {
    type Link = usize;

    fn need() -> Need {
        <H as Handle>::need()
    }

    fn link(linker: &mut Linker<'_>) -> usize {
        linker.next_offer()
    }

    fn fetch(link: &usize, cx: &Context<'_>, _: &mut Option<&mut Supplied<'_>>) -> Result<Self> {
        Ok(H::new(cx, *link))
    }
}

impl<H: Handle> Dependency for Option<H> {}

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

impl<H: Handle> Dependency for Vec<H> {}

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
