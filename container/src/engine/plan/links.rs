//! What the check found for the parameters of a constructor.

use std::sync::Arc;

use crate::engine::construction::provider::Provider;
use crate::engine::plan::linking::Plan;
use crate::registrations::{Cardinality, DependencySpec};
use crate::wiring::Targets;

/// A constructor reads its links in order, as it takes its parameters.
#[derive(Clone)]
pub(crate) enum Link {
    /// A service that is built before the constructor is called.
    Service(Arc<Provider>),
    /// Begins an `Option` or `Vec`, whose members are the next so many links.
    Count(usize),
    /// Says that the next service is taken by value, and that its `Arc` is that value.
    ArcByValue,
    /// The offers that a parameter gets handles to. They may not be linked yet.
    Handles(Box<[usize]>),
}

impl Link {
    /// Appends the links of one parameter.
    pub fn add_parameter(
        links: &mut Vec<Self>,
        plan: &Plan,
        dependency: &DependencySpec,
        targets: &Targets,
    ) {
        if dependency.form.is_deferred() {
            return links.push(Self::Handles(targets[..].into()));
        }
        if dependency.cardinality != Cardinality::One {
            links.push(Self::Count(targets.len()));
        }
        if dependency.is_arc_by_value() {
            links.push(Self::ArcByValue);
        }
        links.extend(targets.iter().map(|&it| Self::Service(plan.provider(it).clone())));
    }

    pub fn provider(&self) -> Option<&Arc<Provider>> {
        match self {
            Self::Service(provider) => Some(provider),
            _ => None,
        }
    }
}
