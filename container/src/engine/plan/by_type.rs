//! The one lookup of a resolve: from a type to its providers.

use std::any::TypeId;
use std::sync::Arc;

use once_cell::race::OnceBox;
use rustc_hash::FxHashMap;

use crate::engine::construction::provider::Provider;
use crate::engine::plan::linking::Plan;
use crate::engine::plan::links::Link;
use crate::registrations::{Cardinality, DependencySpec};
use crate::wiring::{Candidates, NameIndex};

pub(crate) type ServicesByType = FxHashMap<TypeId, ServicesOfType>;

pub(crate) struct ServicesOfType {
    default: Option<Arc<Provider>>,
    names: Option<Arc<NameIndex>>,
    /// What `get` has linked for an `Arc`, an `Option` and a `Vec` of this type.
    links: [OnceBox<Vec<Link>>; 3],
}

impl ServicesOfType {
    pub fn new(candidates: &Candidates, plan: &Plan) -> Self {
        Self {
            default: candidates.default().ok().map(|binding_id| plan.provider(binding_id).clone()),
            names: candidates.names.clone(),
            links: Default::default(),
        }
    }
}

impl Plan {
    /// The provider with this name or, without one, the default.
    #[inline]
    pub fn find(&self, service: TypeId, name: Option<&str>) -> Option<&Provider> {
        let services = self.by_type.get(&service)?;
        match name {
            None => services.default.as_deref(),
            Some(name) => Some(self.provider(*services.names.as_ref()?.positions.get(name)?)),
        }
    }

    /// Where `get` remembers its links for this need, if it does.
    pub fn cached_links(&self, dependency: &DependencySpec) -> Option<&OnceBox<Vec<Link>>> {
        let [one, one_if_any, all] = &self.by_type.get(&dependency.key.service.id())?.links;
        match dependency.cardinality {
            _ if dependency.form.is_deferred() => None,
            Cardinality::One => Some(one),
            Cardinality::OneIfAny => Some(one_if_any),
            _ => Some(all),
        }
    }
}
