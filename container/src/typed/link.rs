//! From a constructor's parameter to its service.

use std::mem::ManuallyDrop;
use std::slice;
use std::sync::Arc;

use super::instance::mismatch;
use super::offer::{erase_cast, open};
use super::{Offer, kept};
use crate::engine::{Arguments, Fetched, Link, Provider};
use crate::key::Service;

/// The offer of a parameter's service. Its type is checked once, when the container is built, and not
/// on each resolve. A parameter that has none is [fetched](fetch).
pub struct TypedLink<T: ?Sized>(Option<Arc<Box<dyn Offer<T>>>>);

impl<T: ?Sized + Service> TypedLink<T> {
    pub(super) const NONE: Self = Self(None);

    /// Takes the next of the links.
    #[inline(never)]
    pub(super) fn set(&mut self, links: &mut slice::Iter<'_, Link>) {
        let Some(offer) = Link::take_offer(links) else { return };
        match ManuallyDrop::into_inner(offer).downcast() {
            Ok(offer) => self.0 = Some(offer),
            Err(other) => mismatch(other),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn follow(&self, arguments: &mut Arguments<'_>) -> Option<Arc<T>> {
        match &self.0 {
            Some(offer) => offer.get(arguments),
            None => fetch(arguments, None),
        }
    }
}

/// The `Arc<T>` for a constructor, from this provider or else from that of the next parameter.
#[inline(never)]
pub(crate) fn fetch<'a, T: ?Sized + Service>(
    arguments: &mut Arguments<'a>,
    provider: Option<&'a Provider>,
) -> Option<Arc<T>> {
    let service = match arguments.fetch(provider, erase_cast::<T>) {
        Fetched::Kept(service) => ManuallyDrop::new(kept::<T>(service).clone()),
        Fetched::Uncast(offer, instance) => {
            return Some(open::<T>(offer).cast(ManuallyDrop::into_inner(instance)));
        }
        Fetched::Failed => return None,
    };
    arguments.move_on();
    Some(ManuallyDrop::into_inner(service))
}
