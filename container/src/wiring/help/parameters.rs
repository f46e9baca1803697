//! Writes the hints for a "missing service" error that is caused by asking for the wrong type. For example, a
//! constructor takes the `Container` itself as a parameter. The user should then change the request, and not register
//! the missing type.

use super::near_miss::{Origin, Wanted};
use crate::error::text::short_name;
use crate::key::Key;
use crate::registrations::{DependencySpec, Descriptor, Form};
use crate::wiring::Wiring;
use crate::wiring::type_names::{
    in_arc, in_collection, in_option, is_handle, is_text, own_type, stem,
};

/// Returns a hint if the missing type is `Container`, `Scope` or `Resolver`. These types are not services, so a
/// constructor cannot take them as parameters.
pub(super) fn for_container_itself(key: &Key) -> Option<&'static str> {
    match own_type(key.service.name())? {
        "Container" | "Resolver" => Some(
            "a constructor is not given the container: take each service as a parameter, or register \
             a closure that resolves them with delegate(|resolver| ...)",
        ),
        "Scope" => Some(
            "a constructor is not given its scope: register a closure that resolves from it with \
             delegate(|resolver| ...), or take a ScopeFactory to open new scopes",
        ),
        _ => None,
    }
}

/// Returns whether `name` is the name of a type that only serves to inject other services, such as `Lazy<T>` or
/// `Vec<Arc<T>>`.
fn is_dependency_form(name: &str) -> bool {
    // The types are `Lazy`, `Factory`, `Named` and `ScopeFactory`, and an `Option` or `Vec` of any of those or of an
    // `Arc`.
    is_handle(name)
        || in_collection(name).is_some_and(|member| is_handle(member) || in_arc(member).is_some())
}

/// Returns a hint if the user wrote a parameter type, such as `Vec<Arc<T>>`, where a service type belongs. Examples are
/// `resolve::<Vec<Arc<T>>>()` and `Lazy<Vec<Arc<T>>>`.
pub(super) fn for_nested_form(wanted: &Wanted<'_>) -> Option<String> {
    let full_name = wanted.key.service.name();
    if !is_dependency_form(full_name) {
        return None;
    }
    let form = short_name(full_name);
    // The `T` of a `Vec<Arc<T>>` or an `Option<Arc<T>>`.
    let member = in_collection(full_name).and_then(in_arc).map(short_name);
    let through_a_service = format!("register a service that takes {form}");

    let fix = match wanted.origin {
        Origin::Call => match member {
            Some(member) if in_option(full_name).is_none() => {
                format!("call resolve_all::<{member}>(), or get::<{form}>()")
            }
            _ => format!("call get::<{form}>()"),
        },
        Origin::Declaration => format!("{through_a_service}, and ask for that service"),
        Origin::Parameter(
            outer @ (Form::Lazy | Form::Factory | Form::ScopeFactory | Form::Named),
        ) => {
            // The `Debug` text of these four forms is the name of the handle's type.
            let handle = format!("{outer:?}");
            let mut argument = String::new();
            if wanted.key.takes_argument() {
                argument = format!(", {}", short_name(wanted.key.argument.name()));
            }
            let indirectly = format!("{through_a_service}, and take a {handle} of that service");
            match member {
                Some(member) if outer == Form::Named => format!("take Named<{member}{argument}>"),
                Some(member) => {
                    format!(
                        "take {}<{handle}<{member}{argument}>>, or {indirectly}",
                        stem(full_name)
                    )
                }
                None if outer == Form::ScopeFactory => indirectly,
                None => format!("take {form} itself, or {indirectly}"),
            }
        }
        Origin::Parameter(_) => format!("take {form} itself, with nothing around it"),
    };
    Some(format!("{form} is a way to take a dependency, not a service: {fix}"))
}

/// Returns a hint if a missing service has the type of a factory's run-time argument. For example, a factory takes a
/// `UserId` argument, and one of its dependencies asks for `UserId` as a service. That fails because an argument is not
/// passed on to dependencies.
///
/// `dependents` lists the graph nodes that depend on the missing type, directly or indirectly.
pub(super) fn for_factory_argument(
    wiring: &Wiring,
    wanted: &Wanted<'_>,
    dependents: &[usize],
) -> Option<String> {
    // A name shows that the dependency is meant to get a registration, and not the argument.
    if wanted.name.is_some() {
        return None;
    }
    let key = &wanted.key;
    let takes_it_as_argument = |descriptor: &&Descriptor| {
        let argument = descriptor.constructed.argument;
        descriptor.constructed.takes_argument()
            && (argument == key.service || in_arc(argument.name()) == Some(key.service.name()))
    };
    let factory =
        dependents.iter().map(|&node| wiring.descriptor(node)).find(takes_it_as_argument)?;
    // The usual hint, to register the type, would mislead: the dependency would get the registered value and never the
    // argument.
    let service = wiring.type_name(key.service);
    Some(format!(
        "{service} is the run-time argument of {}, and an argument is not passed on to dependencies. \
         To share it, make it a scope input: declare scope_input::<{service}>(), use register in place of \
         register_factory, and give each scope its value with provide, or with .with(value) on a ScopeFactory",
        wiring.descriptor_label(factory)
    ))
}

/// Returns a hint if the service `key` is missing because `cloning(..)` does not support a constructor's parameter.
///
/// The `cloning` adapter lets a constructor take a clone of a service in place of an `Arc`. Given a parameter such as
/// `&T` or `Lazy<T>`, the adapter wrongly looks for a service of that whole type. The hint shows a closure to register
/// instead.
pub(super) fn for_cloning(wiring: &Wiring, key: &Key, descriptor: &Descriptor) -> Option<String> {
    if !descriptor
        .dependencies
        .iter()
        .any(|dependency| dependency.key == *key && cannot_be_cloned(dependency))
    {
        return None;
    }
    let mut parameters = Vec::new();
    let mut values = Vec::new();
    for (dependency, name) in descriptor.dependencies.iter().zip('a'..) {
        let written = short_name(dependency.by_value?.own.name());
        let (parameter, value) = match written.strip_prefix('&') {
            Some(object) if object.starts_with("dyn ") || object.starts_with("(dyn ") => {
                (format!("Arc<{}>", object.trim_matches(['(', ')'])), format!("&*{name}"))
            }
            _ if dependency.is_arc_by_value() || cannot_be_cloned(dependency) => {
                (written, name.into())
            }
            _ => (format!("Arc<{written}>"), format!("(*{name}).clone()")),
        };
        parameters.push(format!("{name}: {parameter}"));
        values.push(value);
    }
    Some(format!(
        "cloning takes no handle, and no Option or Vec of services, nor a reference; register {} with a closure: |{}| constructor({})",
        wiring.descriptor_label(descriptor),
        parameters.join(", "),
        values.join(", ")
    ))
}

/// Returns whether the `cloning(..)` adapter is unable to supply this parameter. That adapter passes clones of services
/// to a constructor by value, and does not support types such as `&T`, `Lazy<T>` or `Vec<Arc<T>>`.
fn cannot_be_cloned(dependency: &DependencySpec) -> bool {
    let Some(value) = dependency.by_value else { return false };
    let name = value.own.name();
    let is_reference = name.starts_with('&') && !is_text(name);
    is_reference || is_dependency_form(name)
}
