//! Defines `Link`, which connects a constructor's parameter to the services that `build` chose for that parameter.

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
    /// A service to resolve and pass to the constructor, as a whole parameter or as a member of an `Option` or `Vec`.
    Service(Arc<Provider>),
    /// The start of an `Option` or `Vec` parameter. The number says how many services the parameter contains. One
    /// `Link::Service` follows for each of them.
    Count(usize),
    /// A marker that tells a constructor to take a parameter as an `Arc<T>`, without cloning the service inside.
    ///
    /// The marker is needed only for a constructor wrapped in `cloning(..)`, whose parameters can be either an `Arc<T>`
    /// or a clone of the service. In the constructor's list of links, the marker comes just before that parameter's
    /// services.
    ArcByValue,
    /// A handle parameter, such as a `Lazy` or a `Vec` of factories. The link lists the ids of the services that the
    /// handles will resolve later.
    Handles(Box<[usize]>),
}

impl Link {
    /// Appends the steps for fetching one constructor parameter to `links`. `targets` lists the ids of the services
    /// that `build` chose for the parameter.
    pub fn add_parameter(
        links: &mut Vec<Self>,
        plan: &Plan,
        dependency: &DependencySpec,
        targets: &Targets,
    ) {
        if dependency.form.is_deferred() {
            // The link stores binding ids, because the targets of a handle may not have a `Provider` yet.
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
