//! Links, which connect a constructor's parameters to the services that the wiring check chose for them.

use std::sync::Arc;

use crate::engine::construction::provider::Provider;
use crate::engine::plan::linking::Plan;
use crate::registrations::{Cardinality, DependencySpec};
use crate::wiring::Targets;

/// One step in fetching a constructor's parameters. Each parameter has one or more links, and the constructor reads
/// all the links in order.
///
/// For example, the parameters `(Arc<A>, Vec<Arc<B>>)` with two registrations of `B` have the links `Service`,
/// `Count(2)`, `Service` and `Service`.
#[derive(Clone)]
pub(crate) enum Link {
    /// The provider of a service that is resolved before the user's constructor is called.
    Service(Arc<Provider>),
    /// The start of an `Option` or `Vec` parameter, with the number of `Service` links that follow as its members.
    Count(usize),
    /// A marker before a `Service` link of a `cloning` constructor. It says that the parameter is the service's `Arc`,
    /// and not a clone of the service itself.
    ArcByValue,
    /// The ids of the bindings that a parameter's handles, such as a `Lazy`, will resolve. The link has ids and not
    /// providers, because a handle may refer to a service that is linked later.
    Handles(Box<[usize]>),
}

impl Link {
    /// Appends the links of one parameter to `links`. `targets` lists the bindings that the parameter receives.
    pub fn add_parameter(
        links: &mut Vec<Self>,
        plan: &Plan,
        dependency: &DependencySpec,
        targets: &Targets,
    ) {
        if dependency.form.is_deferred() {
            links.push(Self::Handles(targets[..].into()));
            return;
        }
        if dependency.cardinality != Cardinality::One {
            links.push(Self::Count(targets.len()));
        }
        if dependency.is_arc_by_value() {
            links.push(Self::ArcByValue);
        }
        for &binding_id in targets {
            links.push(Self::Service(plan.provider(binding_id).clone()));
        }
    }

    pub fn provider(&self) -> Option<&Arc<Provider>> {
        match self {
            Self::Service(provider) => Some(provider),
            _ => None,
        }
    }
}
