//! What the check found for each parameter of a constructor.

use std::sync::Arc;

use crate::check::Targets;
use crate::declare::{Need, Quantity};
use crate::engine::{Plan, Provider};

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

    /// What is built before the constructor is called.
    #[inline]
    pub(crate) fn providers(&self) -> &[Arc<Provider>] {
        match self {
            Self::One(provider) => std::slice::from_ref(provider),
            Self::Any(providers) => providers,
            Self::Deferred(_) => &[],
        }
    }
}
