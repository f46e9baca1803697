//! The model of one registration: what its method and options provide, and whether the options are valid.

use super::calls::{Argument, Chained, Lifetime, Method, Name, Parameter, Service};

/// What a lookup asks for: a service, and the argument type if the lookup wants a factory.
pub type Key = (Service, Argument);

/// One registration in the model.
#[derive(Clone)]
pub struct Registration {
    /// The `Debug` output of the registration's instances.
    pub label: String,
    /// The type that the constructor returns.
    pub built: Service,
    pub is_ready_value: bool,
    pub is_input: bool,
    pub bindings: Vec<Binding>,
    pub dependency: Option<Dependency>,
}

/// One type that a registration provides.
#[derive(Clone)]
pub struct Binding {
    pub service: Service,
    pub argument: Argument,
    pub name: Option<Name>,
    /// The binding's position in collections.
    pub rank: usize,
    pub is_default: bool,
    pub is_fallback: bool,
    pub has_replaced_another: bool,
    pub state: State,
}

/// Whether lookups find a binding.
#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Active,
    /// The binding is a replacement that `build` has not applied yet.
    Replacing,
    /// The binding was replaced, or is a replacement that could not be applied.
    Dropped,
}

/// A parameter or requirement that takes a single service.
#[derive(Clone, Copy)]
pub struct Dependency {
    pub key: Key,
    pub name: Option<Name>,
    pub is_optional: bool,
}

impl Dependency {
    pub fn required(service: Service, name: Option<Name>) -> Self {
        Self { key: (service, Argument::None), name, is_optional: false }
    }
}

impl Registration {
    /// Returns the registration that a method and its options describe, and whether the options are valid.
    pub fn new(label: String, rank: usize, method: Method, chained: &[Chained]) -> (Self, bool) {
        let mut options = match method {
            Method::Replace(_) => vec![Chained::Replacing],
            Method::Bind => vec![Chained::Implements(Service::Reader)],
            Method::Stub => vec![Chained::Implements(Service::Reader), Chained::IfAbsent],
            _ => Vec::new(),
        };
        options.extend(chained);
        let has = |option| options.contains(&option);
        let mut is_valid = is_lifetime_valid(method, &options);
        is_valid &= !(has(Chained::Replacing) && has(Chained::IfAbsent));

        let mut name = None;
        let mut services = Vec::new();
        for &option in &options {
            match option {
                Chained::Named(chosen) => is_valid &= *name.get_or_insert(chosen) == chosen,
                Chained::Implements(service) if services.contains(&service) => is_valid = false,
                Chained::Implements(service) => services.push(service),
                _ => {}
            }
        }
        if method == Method::RegisterType {
            name = name.or(Some("a"));
            services.retain(|&service| service != Service::Reader);
            services.insert(0, Service::Reader);
        }
        let (built, argument) = product(method);
        if (services.is_empty() || has(Chained::AsSelf)) && !services.contains(&built) {
            services.push(built);
        }

        let mut dependency = single_dependency(method);
        is_valid &= name_dependency(&mut dependency, &options);
        let binding = |service| Binding {
            service,
            argument,
            name,
            rank,
            is_default: has(Chained::AsDefault),
            is_fallback: has(Chained::IfAbsent) && !has(Chained::Replacing),
            has_replaced_another: false,
            state: if has(Chained::Replacing) { State::Replacing } else { State::Active },
        };
        let label = match method {
            Method::RegisterType => "Derived".into(),
            Method::Stub => "Stub<dyn Reader>".into(),
            _ => label,
        };
        let registration = Self {
            label,
            built,
            is_ready_value: is_ready_value(method),
            is_input: false,
            bindings: services.into_iter().map(binding).collect(),
            dependency,
        };
        (registration, is_valid)
    }
}

fn is_ready_value(method: Method) -> bool {
    matches!(method, Method::Instance(_) | Method::Replace(_))
}

/// Returns the type that a method's constructor builds, and its run-time argument.
fn product(method: Method) -> Key {
    match method {
        Method::Instance(service)
        | Method::Replace(service)
        | Method::Delegate(service)
        | Method::Flatten(service) => (service, Argument::None),
        Method::Register
        | Method::TryRegister
        | Method::RegisterAsync
        | Method::RegisterWith(_) => (Service::Alpha, Argument::None),
        Method::Bind => (Service::Beta, Argument::None),
        Method::Factory => (Service::Alpha, Argument::U8),
        Method::TryFactory => (Service::Beta, Argument::U8),
        Method::AsyncFactory => (Service::Alpha, Argument::U16),
        Method::RegisterType => (Service::Derived, Argument::None),
        Method::Stub => (Service::Stub, Argument::None),
    }
}

/// Returns the parameter of a method's constructor, unless the parameter is a collection.
fn single_dependency(method: Method) -> Option<Dependency> {
    let Method::RegisterWith(parameter) = method else { return None };
    let reader = Dependency::required(Service::Reader, None);
    match parameter {
        Parameter::Vec | Parameter::Named => None,
        Parameter::Option => Some(Dependency { is_optional: true, ..reader }),
        Parameter::Factory => Some(Dependency { key: (Service::Reader, Argument::U8), ..reader }),
        Parameter::ArcOfWriter => Some(Dependency::required(Service::Writer, None)),
        Parameter::ClonedBeta => Some(Dependency::required(Service::Beta, None)),
        Parameter::Arc | Parameter::Reference | Parameter::Lazy | Parameter::ScopeFactory => {
            Some(reader)
        }
    }
}

/// Applies `using_at` and then `using` to a dependency. Returns whether all of those options apply.
fn name_dependency(dependency: &mut Option<Dependency>, options: &[Chained]) -> bool {
    let mut options = options.to_vec();
    options.sort_by_key(|option| matches!(option, Chained::Using(..)));
    let service = dependency.map(|dependency| dependency.key.0);
    let mut is_valid = true;
    for option in options {
        let (matches, name) = match option {
            Chained::UsingAt(position, name) => (position == 0, name),
            Chained::Using(wanted, name) => (service == Some(wanted), name),
            _ => continue,
        };
        match dependency {
            Some(dependency) if matches => is_valid &= *dependency.name.get_or_insert(name) == name,
            _ => is_valid = false,
        }
    }
    is_valid
}

/// Returns whether the chosen lifetime is possible, and supports the other options.
fn is_lifetime_valid(method: Method, options: &[Chained]) -> bool {
    let mut chosen = None;
    for &option in options {
        let Chained::Lifetime(lifetime) = option else { continue };
        if *chosen.get_or_insert(lifetime) != lifetime {
            return false;
        }
    }
    let is_singleton_by_default = is_ready_value(method) || method == Method::RegisterType;
    let default = if is_singleton_by_default { Lifetime::Singleton } else { Lifetime::Transient };
    let lifetime = chosen.unwrap_or(default);
    let is_fixed = is_ready_value(method) || product(method).1 != Argument::None;
    if (is_fixed && lifetime != default) || lifetime == (Lifetime::Pooled { max: 0 }) {
        return false;
    }
    options.iter().all(|option| match option {
        Chained::Eager | Chained::Task => lifetime == Lifetime::Singleton,
        Chained::OnRecycle => matches!(lifetime, Lifetime::Pooled { .. }),
        Chained::AfterSuccess | Chained::AfterSuccessAsync => {
            matches!(lifetime, Lifetime::Transient | Lifetime::PerResolve | Lifetime::Scoped)
        }
        _ => true,
    })
}
