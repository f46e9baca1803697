//! The index that finds a service by its type. A resolve searches this index only once. The service's dependencies
//! need no search, because `build()` has already linked the service to them.

use std::any::TypeId;
use std::sync::Arc;

use once_cell::race::OnceBox;
use rustc_hash::FxHashMap;

use crate::engine::construction::provider::Provider;
use crate::engine::plan::linking::Plan;
use crate::engine::plan::links::Link;
use crate::registrations::{Cardinality, DependencySpec};
use crate::wiring::{Candidates, NameIndex};

/// Maps each service type to its registrations. Factories that take a run-time argument are not included.
pub(crate) type ServicesByType = FxHashMap<TypeId, ServicesOfType>;

/// The registrations that provide one service type, indexed for resolving.
pub(crate) struct ServicesOfType {
    /// The service that `resolve` returns for this type, or `None` if no registration is the unambiguous default.
    default: Option<Arc<Provider>>,
    /// The index of the named registrations, or `None` if no registration has a name.
    names: Option<Arc<NameIndex>>,
    /// Caches which registrations `Container::get` fetches for one service type `T`, so that it searches for them only
    /// once. The three cells are for requests for `Arc<T>`, `Option<Arc<T>>` and `Vec<Arc<T>>`, in that order. Each
    /// cell is filled by the first such request.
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
    /// Looks up a service by type and name, and returns the object that supplies its instances. If `name` is `None`,
    /// looks up the type's default registration. Returns `None` if there is no such service.
    #[inline]
    pub fn find(&self, service: TypeId, name: Option<&str>) -> Option<&Provider> {
        let services = self.by_type.get(&service)?;
        match name {
            None => services.default.as_deref(),
            Some(name) => Some(self.provider(*services.names.as_ref()?.positions.get(name)?)),
        }
    }

    /// Returns the cell that caches which services match `dependency`, so that `Container::get` searches for them only
    /// once. Returns `None` if the dependency's type is not registered, or if the dependency is a handle such as
    /// `Lazy`.
    pub fn cached_links(&self, dependency: &DependencySpec) -> Option<&OnceBox<Vec<Link>>> {
        let [one, one_if_any, all] = &self.by_type.get(&dependency.key.service.id())?.links;
        if dependency.form.is_deferred() {
            return None;
        }
        match dependency.cardinality {
            Cardinality::One => Some(one),
            Cardinality::OneIfAny => Some(one_if_any),
            _ => Some(all),
        }
    }
}
