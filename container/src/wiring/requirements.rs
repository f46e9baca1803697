//! Checks that every requirement has a registration. A requirement is a service that application code gets directly
//! from the container. The application declares its requirements with `require`, `require_named` or `handler`.

use std::any::TypeId;

use rustc_hash::FxHashMap;

use super::{Miss, Unmet, Wiring};
use crate::error::text::{at, short_name};
use crate::key::{Key, Type};
use crate::registrations::{Required, Requirement, Site};
use crate::sorting::sort_by_number;

/// A web handler's parameter `Option<Inject<T>>` for which no default `T` was found.
pub(super) struct UnmetHandlerParameter {
    pub handler: &'static str,
    pub site: Site,
    pub key: Key,
    pub miss: Miss,
}

/// Maps a type name to the types that have that name. Two distinct types can have the same name.
type TypesByName = FxHashMap<&'static str, Vec<Type>>;

impl Wiring {
    /// Looks up each service that the application declared with a call such as `require`, and records the service's
    /// graph node in `self.required`. A required service that is missing or ambiguous is added to `unmet`, the list of
    /// failed lookups that become errors.
    pub(super) fn find_required(&mut self, unmet: &mut Vec<Unmet>) {
        if self.registry.requirements.is_empty() {
            return;
        }
        let types_by_name = self.types_by_name();
        // A service that both a constructor and a requirement ask for is reported as one problem.
        let mut unmet_positions = FxHashMap::default();
        for (position, lookup) in unmet.iter().enumerate() {
            unmet_positions.insert((lookup.key, lookup.name.clone()), position);
        }

        for requirement in &self.registry.requirements {
            let key = Key::plain(self.required_type(requirement.service, &types_by_name));
            let lookup = self.catalog.find(&key, requirement.name.as_deref());
            let lookup = lookup.map(|binding_id| &self.catalog.indexed_bindings[binding_id]);

            // A web handler's optional parameter is not required, so its failed lookup is recorded separately.
            if let Required::ByHandler { handler, is_optional: true, .. } = requirement.service {
                let site = requirement.site;
                match lookup {
                    // An optional parameter never receives a stub from `stub_missing`.
                    Ok(binding) if self.registry.descriptors[binding.descriptor].is_stub => {}
                    Ok(binding) => self.required.push(binding.node),
                    Err(miss) => {
                        let parameter = UnmetHandlerParameter { handler, site, key, miss };
                        self.unmet_handler_parameters.push(parameter);
                    }
                }
                continue;
            }
            match lookup {
                Ok(binding) => self.required.push(binding.node),
                Err(miss) => {
                    let name = &requirement.name;
                    let position =
                        *unmet_positions.entry((key, name.clone())).or_insert(unmet.len());
                    if position == unmet.len() {
                        unmet.push(Unmet::new(key, name.clone(), miss));
                    }
                    unmet[position].required_by.push(describe_origin(requirement));
                }
            }
        }
        sort_by_number(&mut self.required, |&node| node as u64);
        self.required.dedup();
    }

    /// Returns a map from type names to types, for every type that a registration depends on, builds or provides.
    fn types_by_name(&self) -> TypesByName {
        let mut types_by_name = TypesByName::default();
        let mut add = |service: Type| {
            let namesakes = types_by_name.entry(service.name()).or_default();
            if !namesakes.contains(&service) {
                namesakes.push(service);
            }
        };
        for node in &self.nodes {
            for (dependency, _) in self.dependencies(node) {
                add(dependency.key.service);
            }
        }
        for descriptor in &self.registry.descriptors {
            add(descriptor.constructed.service);
        }
        for candidates in &self.catalog.candidate_lists {
            add(candidates.key.service);
        }
        types_by_name
    }

    /// Returns the service type that a call of `require`, `require_named` or `handler` asks for.
    ///
    /// For a web handler's parameter `Inject<T>`, only the name of `T` is known, so the type is looked up in
    /// `types_by_name`.
    fn required_type(&self, required: Required, types_by_name: &TypesByName) -> Type {
        match required {
            Required::Type(service) => service,
            Required::ByHandler { type_name, parameter_id, .. } => types_by_name
                .get(type_name)
                .and_then(|namesakes| self.injected_type(namesakes, parameter_id))
                .unwrap_or(Type::OnlyNamed(type_name)),
        }
    }

    /// Works out which service type a web handler's parameter `Inject<T>` asks for, or returns `None` if no known type
    /// matches. The handler reveals only the name of `T`, and several types can share a name. `namesakes` lists the
    /// known types with that name. `parameter_id` is the `TypeId` of `Inject<T>`, if available, and identifies the
    /// right type exactly.
    fn injected_type(&self, namesakes: &[Type], parameter_id: Option<TypeId>) -> Option<Type> {
        let mut namesakes = namesakes.iter().copied();
        if parameter_id.is_some() {
            namesakes.find(|service| service.injected_id() == parameter_id)
        } else {
            // Without the id, prefer a type that can be resolved, so that `build` does not reject correct
            // registrations.
            namesakes.max_by_key(|&service| self.catalog.find(&Key::plain(service), None).is_ok())
        }
    }
}

/// Returns the line of an error message that says which call of `require` or which web handler asks for a service, such
/// as "required at src/main.rs:9".
fn describe_origin(requirement: &Requirement) -> String {
    let site = at(requirement.site);
    match requirement.service {
        Required::Type(_) => format!("required at {site}"),
        Required::ByHandler { handler, .. } => {
            format!("needed by the handler {} ({site})", short_name(handler))
        }
    }
}
