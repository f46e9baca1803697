//! Writes the sentences in hints that tell a user what to change. They say how to register a missing service, or how to
//! correct a registration that almost matches a dependency.

use super::near_miss::{Mismatch, NearMiss, Origin, Wanted, could_implement};
use super::parameters;
use crate::error::text::{at, listed, short_name};
use crate::key::Key;
use crate::registrations::{Cardinality, Descriptor, Form, Kind};
use crate::wiring::Wiring;
use crate::wiring::type_names::{
    Wrapper, in_lock, in_option, innermost, is_number, is_trait, stem, wrappers_around,
};

/// Returns the hint for `near_miss`, a registration that almost matches the `wanted` service. The hint says what
/// differs and how to fix the difference.
pub(super) fn how_to_fix(wiring: &Wiring, wanted: &Wanted<'_>, near_miss: &NearMiss<'_>) -> String {
    let NearMiss { descriptor, binding, mismatch, .. } = *near_miss;
    let key = &wanted.key;
    let label = wiring.descriptor_label(descriptor);
    let service = wiring.type_name(key.service);
    let bound = wiring.type_name(binding.key.service);
    let site = at(descriptor.site);
    match mismatch {
        Mismatch::OtherArgument => other_argument(wiring, wanted, near_miss),
        Mismatch::OnlyAsTraits => {
            let traits =
                listed(descriptor.bindings.iter().map(|binding| wiring.wanted(&binding.key, None)));
            let or_as_self =
                if descriptor.constructed == *key { ", or add .as_self()" } else { "" };
            format!("{label} is offered only as {traits}: ask for that{or_as_self}")
        }
        Mismatch::Wrapped => {
            let mut fix = format!("{label} {}", how_to_unwrap(descriptor, key.service.name()));
            if innermost(descriptor.constructed.service.name()) != innermost(key.service.name()) {
                fix +=
                    &format!("; write its type as {service}, since auto traits are part of a type");
            }
            fix
        }
        Mismatch::WantedWrapped | Mismatch::OtherVariant => {
            if let Some(fix) = parameters::for_nested_form(wanted) {
                fix
            } else if mismatch == Mismatch::OtherVariant {
                format!(
                    "{label} provides {bound}, which is another type: ask for {bound}, or register it as {service}"
                )
            } else if in_option(key.service.name()).is_some() {
                format!(
                    "ask for {bound}, not {service}: take Option<Arc<{bound}>> if it may be absent"
                )
            } else {
                format!("ask for {bound}, not {service}: the container adds the Arc")
            }
        }
        Mismatch::SimilarName => {
            let registered = binding.name.as_deref().unwrap_or_default();
            let asked = wanted.name.unwrap_or_default();
            format!(
                "did you mean {registered:?}? Ask for that name, or register {label} .named({asked:?})"
            )
        }
        Mismatch::Unnamed => format!("{label} has no name: add {}", named_option(wanted)),
        Mismatch::SameName if could_implement(key, descriptor) => {
            add_implements(wiring, key, descriptor)
        }
        Mismatch::NamedWithoutTrait | Mismatch::Implementor | Mismatch::SameModule => {
            add_implements(wiring, key, descriptor)
        }
        Mismatch::SameName | Mismatch::Literal => other_type(wiring, key, near_miss),
        Mismatch::Namesake => {
            let fix = if binding.key.service.name() == key.service.name() {
                "it may come from another version of its crate, which `cargo tree --duplicates` shows"
            } else {
                "check the imports"
            };
            format!("{bound} ({site}) is a different type with the same name: {fix}")
        }
        Mismatch::OtherTypeArguments => {
            format!("{}; one for other type arguments does not count", how_to_register(wiring, key))
        }
        Mismatch::Future => {
            format!("if the function registered at {site} is async, {}", how_to_await(descriptor))
        }
        Mismatch::SimilarType => {
            format!("did you mean {} ({site})?", wiring.wanted(&binding.key, None))
        }
    }
}

/// Returns the text of the `.named(..)` call that a hint proposes, so that a registration gets the name that `wanted`
/// asks for.
pub(super) fn named_option(wanted: &Wanted<'_>) -> String {
    match wanted.name {
        Some(name) => format!(".named({name:?})"),
        None => ".named(name)".into(),
    }
}

/// Returns the hint that tells the user how to register the missing service `key`.
pub(super) fn how_to_register(wiring: &Wiring, key: &Key) -> String {
    let service = wiring.type_name(key.service);
    let implements = format!(".implements::<{service}>(|it| it)");
    let type_name = key.service.name();
    if key.takes_argument() {
        let argument = wiring.type_name(key.argument);
        let function = format!("register a function that takes {argument} first");
        if is_trait(type_name) {
            format!("{function} with register_factory, and add {implements}")
        } else {
            format!("{function} and returns {service} with register_factory")
        }
    } else if !is_trait(type_name) {
        format!("register a function that returns {service}, or a ready one with instance")
    } else if in_lock(type_name).is_some() {
        format!("register an implementation inside a {}, and add {implements}", stem(type_name))
    } else {
        format!("register an implementation with {implements}")
    }
}

/// Returns a reminder that `#[derive(Inject)]` does not register a type by itself. Returns `None` for a type of
/// the standard library, on which a user cannot have put the attribute.
pub(super) fn how_to_register_derived(wiring: &Wiring, key: &Key) -> Option<String> {
    const ATTRIBUTES: &str = "#[derive(Inject)] or #[injectable]";
    let type_name = key.service.name();
    if type_name.starts_with("dyn ") {
        return Some(format!(
            "if an implementation has {ATTRIBUTES}, register it with register_type"
        ));
    }
    let (crate_name, _) = type_name.split_once("::")?;
    let is_path = crate_name.chars().all(|letter| letter.is_alphanumeric() || letter == '_');
    if !is_path || is_trait(type_name) || matches!(crate_name, "std" | "core" | "alloc") {
        return None;
    }
    let service = wiring.type_name(key.service);
    Some(format!("if {service} has {ATTRIBUTES}, call register_type::<{service}>()"))
}

/// Returns a hint for a registration that provides the type `inner` inside an unwanted wrapper, such as a `Result` or a
/// `Box`.
///
/// An example of the returned text is "is a Result: register it with try_register". The caller puts the registration's
/// name in front of that text.
pub(in crate::wiring) fn how_to_unwrap(descriptor: &Descriptor, inner: &str) -> String {
    let constructed = descriptor.constructed.service.name();
    let wrappers = wrappers_around(constructed, inner).unwrap_or_default();
    let problem = match wrappers.first() {
        Some(Wrapper::Result) => "is a Result",
        Some(Wrapper::Future) => "is a future",
        Some(Wrapper::Option) => "is an Option",
        Some(Wrapper::Vec) => "is a whole Vec",
        Some(Wrapper::Handle) => "is a handle",
        Some(Wrapper::Arc | Wrapper::Box) | None => "has a pointer too many",
    };
    let inner = short_name(inner);
    let or_take_whole = format!("or take the whole as Arc<{}>", short_name(constructed));
    let fix = if descriptor.kind == Kind::Input {
        let is_optional = descriptor.is_optional || wrappers.contains(&Wrapper::Option);
        let method = if is_optional { "optional_scope_input" } else { "scope_input" };
        format!("declare it as {method}::<{inner}>()")
    } else if wrappers.contains(&Wrapper::Vec) {
        format!("register each member on its own as {inner}, {or_take_whole}")
    } else if wrappers.contains(&Wrapper::Option) {
        format!(
            "register the value on its own as {inner}, and only if there is one, {or_take_whole}"
        )
    } else if wrappers.contains(&Wrapper::Handle) {
        format!("register the service on its own as {inner}, {or_take_whole}")
    } else {
        unwrapping_steps(descriptor, &wrappers).join(", and ")
    };
    format!("{problem}: {fix}")
}

/// Returns the instructions that tell a user how to register a bare `T` instead of a `T` inside `wrappers`. For
/// example, the instruction for a `Result<T, E>` is "register it with try_register".
fn unwrapping_steps(descriptor: &Descriptor, wrappers: &[Wrapper]) -> Vec<String> {
    let mut steps = Vec::new();
    if wrappers.contains(&Wrapper::Future) {
        // An async constructor returns a `Result`, so this step also removes a `Result` inside the future.
        steps.push(how_to_await(descriptor).into());
    } else if wrappers.contains(&Wrapper::Result) {
        let is_outermost = wrappers[0] == Wrapper::Result;
        let step = match descriptor.kind {
            Kind::Function if is_outermost => "register it with try_register",
            Kind::Factory if is_outermost => "register it with try_register_factory",
            _ => "take the value out of it with ?",
        };
        steps.push(step.into());
    }
    let arcs = wrappers.iter().filter(|&&wrapper| wrapper == Wrapper::Arc).count();
    if wrappers.contains(&Wrapper::Box) {
        steps.push("return the value itself, or return an Arc and add .flatten()".into());
    } else if arcs > 0 {
        steps.push(format!("add {}", ".flatten()".repeat(arcs)));
    }
    steps
}

/// Returns the hint for a registration that provides a future, but should provide the output of that future.
pub(in crate::wiring) fn how_to_await(descriptor: &Descriptor) -> &'static str {
    match descriptor.kind {
        Kind::Factory => "register it with register_async_factory, and have it give a Result",
        Kind::Function => "register it with register_async, and have it give a Result",
        _ => "await the future that it returns",
    }
}

/// Returns the hint for a registration that has the wanted type but a different run-time argument, which is the value
/// that a caller passes to a factory. For example, the registration is a factory that takes a `UserId`, but the
/// dependency is a plain `Arc<T>`.
fn other_argument(wiring: &Wiring, wanted: &Wanted<'_>, near_miss: &NearMiss<'_>) -> String {
    let label = wiring.descriptor_label(near_miss.descriptor);
    let bound = &near_miss.binding.key;
    let argument = wiring.type_name(bound.argument);
    let mut type_arguments = wiring.type_name(bound.service);
    if bound.takes_argument() {
        type_arguments += &format!(", {argument}");
    }

    // Only a parameter can select a `Factory` with `.using`. Other code needs a `Named` to choose by name.
    let chooses_by_name = match wanted.origin {
        Origin::Parameter(form) => form == Form::Named,
        Origin::Declaration | Origin::Call => wanted.name.is_some(),
    };
    let handle = match wanted.cardinality {
        _ if chooses_by_name => format!("Named<{type_arguments}>"),
        Cardinality::All => format!("Vec<Factory<{type_arguments}>>"),
        Cardinality::OneIfAny => format!("Option<Factory<{type_arguments}>>"),
        _ => format!("Factory<{type_arguments}>"),
    };
    if !bound.takes_argument() {
        return format!(
            "{label} takes no run-time argument: take {handle}, or use register_factory"
        );
    }

    let method = if chooses_by_name { "get_with" } else { "create_with" };
    let suffix = if near_miss.descriptor.kind == Kind::Async { "_async" } else { "" };
    let take_handle = format!("take {handle} and call {method}{suffix}");
    if wanted.key.takes_argument() {
        let passed = wiring.type_name(wanted.key.argument);
        format!(
            "{label} needs a run-time argument of type {argument}, not {passed}: {take_handle}, or change its argument to {passed}"
        )
    } else {
        format!(
            "{label} needs a run-time argument: {take_handle}, or register it without the argument"
        )
    }
}

/// Returns a hint that proposes adding `.implements` to a registration whose type probably implements the missing
/// trait.
fn add_implements(wiring: &Wiring, key: &Key, descriptor: &Descriptor) -> String {
    let label = wiring.descriptor_label(descriptor);
    let mut options = format!(".implements::<{}>(|it| it)", wiring.type_name(key.service));
    let constructed = descriptor.constructed.service.name();
    let built = innermost(constructed);
    if built != constructed {
        let unwrap = how_to_unwrap(descriptor, built);
        return format!("{label} {unwrap}; then, if {} is one, add {options}", short_name(built));
    }
    // The first `.implements` hides the type itself, which would break the services that depend on that type.
    if descriptor.bindings.iter().all(|binding| binding.key == descriptor.constructed)
        && wiring.requested_keys().all.contains(&descriptor.constructed)
    {
        options += ".as_self()";
    }
    format!("if {label} is one, add {options}")
}

/// Returns the fix for a value that was registered with the wrong type, such as an `i32` in place of a `u16`.
fn other_type(wiring: &Wiring, key: &Key, near_miss: &NearMiss<'_>) -> String {
    let label = wiring.descriptor_label(near_miss.descriptor);
    let wanted = wiring.wanted(key, None);
    let bound = wiring.wanted(&near_miss.binding.key, None);
    let example = match wanted.as_str() {
        "String" => ", as in String::from(text)".into(),
        number if is_number(number) => format!(", as in 1_{number}"),
        _ => String::new(),
    };
    format!(
        "{label} is registered as {bound}, which is another type: register it as {wanted}{example}, or ask for {bound}"
    )
}
