//! What the check found for each parameter of a constructor.

use std::mem::ManuallyDrop;
use std::slice;
use std::sync::Arc;

use crate::engine::{Plan, Provider};
use crate::registrations::{Code, Need, Quantity};
use crate::wiring::Targets;

pub enum Link {
    /// For an `Arc` or a reference.
    One(Arc<Provider>),
    /// For an `Option` or `Vec` of `Arc`s.
    Any(Box<[Arc<Provider>]>),
    /// For handles. Their offers may not be linked yet.
    Deferred(Box<[usize]>),
}

impl Link {
    pub(crate) fn new(plan: &Plan, need: &Need, targets: &Targets) -> Self {
        match need.quantity {
            _ if need.form.is_deferred() => Self::Deferred(targets[..].into()),
            Quantity::One => Self::One(plan.provider(targets[0]).clone()),
            _ => Self::Any(targets.iter().map(|&it| plan.provider(it).clone()).collect()),
        }
    }

    /// Takes the next link, and gives its offer unless it is a singleton's, whose provider has a copy.
    #[inline(never)]
    pub(crate) fn take_offer(links: &mut slice::Iter<'_, Self>) -> Option<ManuallyDrop<Code>> {
        let view = &links.next()?.providers()[0].view;
        (!view.is_singleton).then(|| ManuallyDrop::new(view.offer.clone()))
    }

    /// What is built before the constructor is called.
    #[inline]
    pub(crate) fn providers(&self) -> &[Arc<Provider>] {
        match self {
            Self::One(provider) => slice::from_ref(provider),
            Self::Any(providers) => providers,
            Self::Deferred(_) => &[],
        }
    }
}
