//! Guesses which registration was meant to offer a missing type, and says how to mend it.

use crate::error::text::{at, listed, short_name};
use crate::key::Key;
use crate::registrations::{Entry, Kind, Need, Offer};
use crate::wiring::Wiring;
use crate::wiring::type_names::{
    arguments, in_arc, in_collection, is_number, is_text, may_be_future, nearness, own_type,
    pointee, stem, success,
};

const GUESSES: usize = 3;

type Rule = fn(&Wiring, &Key, &Entry) -> Option<String>;

/// From the surest rule to the vaguest.
const RULES: [Rule; 11] = [
    needs_a_closure,
    other_argument,
    hidden,
    wrapped,
    asked_with_pointer,
    namesake,
    literal,
    implementor,
    other_type_arguments,
    future,
    near,
];

/// The guesses of the first rule that has any.
pub(in crate::wiring) fn why_missing(wiring: &Wiring, key: &Key) -> Vec<String> {
    if let Some(help) = container_itself(key) {
        return vec![help.into()];
    }
    let apply = |rule: Rule| {
        let entries = wiring.declared.entries.iter();
        let mut guesses: Vec<_> =
            entries.filter_map(|entry| rule(wiring, key, entry)).take(GUESSES).collect();
        guesses.dedup();
        guesses
    };
    RULES.into_iter().map(apply).find(|guesses| !guesses.is_empty()).unwrap_or_default()
}

/// The guess for a constructor that takes the container, a scope or a resolver, none of which is a service.
fn container_itself(key: &Key) -> Option<&'static str> {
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

/// The registrations of other types that have the name which is asked for.
pub(in crate::wiring) fn same_name(wiring: &Wiring, key: &Key, name: &str) -> Vec<String> {
    let guess = |entry: &Entry| {
        let is_named = |offer: &&Offer| offer.name.as_deref() == Some(name);
        let offer = entry.offers.iter().find(is_named)?;
        let is_other_type = entry.product.service != key.service
            && entry.offers.iter().all(|it| it.key.service != key.service);
        is_other_type.then(|| other_type(wiring, key, entry, offer))
    };
    wiring.declared.entries.iter().filter_map(guess).take(GUESSES).collect()
}

/// A literal has a type of its own, which is seldom the one that the dependent asks for.
fn literal(wiring: &Wiring, key: &Key, entry: &Entry) -> Option<String> {
    let is_alike = |offer: &&Offer| match (offer.key.service.name(), key.service.name()) {
        ("i32" | "f64", wanted) => is_number(wanted),
        (offered, wanted) => is_text(offered) && is_text(wanted),
    };
    let offer = with_same_argument(key, entry)?.offers.iter().find(is_alike)?;
    offer.name.is_none().then(|| other_type(wiring, key, entry, offer))
}

fn other_type(wiring: &Wiring, key: &Key, entry: &Entry, offer: &Offer) -> String {
    let [wanted, offered] = [key, &offer.key].map(|it| wiring.wanted(it, None));
    let example = match wanted.as_str() {
        "String" => ", as in String::from(text)".into(),
        number if is_number(number) => format!(", as in 1_{number}"),
        _ => String::new(),
    };
    format!(
        "{} is registered as {offered}, which is another type: register it as {wanted}{example}, or ask for {offered}",
        wiring.entry_label(entry)
    )
}

/// The name of the type that a registration has inside a `Result`, a pointer, or both.
pub(in crate::wiring) fn wrapped_type(entry: &Entry) -> Option<&'static str> {
    let product = entry.product.service.name();
    let value = success(product);
    pointee(value.unwrap_or(product)).or(value)
}

/// What is wrong with a registration that has a [`wrapped_type`], and how to mend it.
pub(in crate::wiring) fn how_to_unwrap(entry: &Entry) -> String {
    let product = entry.product.service.name();
    let value = success(product).unwrap_or(product);
    let pointer = pointee(value).map(|_| match in_arc(value) {
        Some(_) => "add .flatten()",
        None => "return the value itself, or return an Arc and add .flatten()",
    });
    if success(product).is_none() {
        return format!("has a pointer too many: {}", pointer.unwrap_or_default());
    }
    let result = match entry.kind {
        Kind::Function => "register it with try_register",
        Kind::Factory => "register it with try_register_factory",
        _ => "take the value out of it with ?",
    };
    format!(
        "is a Result: {}",
        [result].into_iter().chain(pointer).collect::<Vec<_>>().join(", and ")
    )
}

pub(in crate::wiring) fn how_to_await(entry: &Entry) -> &'static str {
    match entry.kind {
        Kind::Factory => "register it with register_async_factory, and have it give a Result",
        Kind::Function => "register it with register_async, and have it give a Result",
        _ => "await the future that it returns",
    }
}

/// The registration, if offering the type would be all that it takes to answer to the key.
fn with_same_argument<'a>(key: &Key, entry: &'a Entry) -> Option<&'a Entry> {
    Some(entry).filter(|entry| entry.product.argument == key.argument)
}

fn offered_names(entry: &Entry) -> impl Iterator<Item = &'static str> {
    entry.offers.iter().map(|offer| offer.key.service.name())
}

fn other_argument(wiring: &Wiring, key: &Key, entry: &Entry) -> Option<String> {
    let offer = entry.offers.iter().find(|offer| offer.key.service == key.service)?;
    let (label, wanted) = (wiring.entry_label(entry), wiring.wanted(&offer.key, None));
    Some(if offer.key.takes_argument() {
        let call = if entry.kind == Kind::Async { "create_with_async" } else { "create_with" };
        format!("{label} needs a run-time argument: take {wanted} and call {call}")
    } else {
        format!(
            "{label} takes no run-time argument: take Factory<{wanted}>, or use register_factory"
        )
    })
}

/// The type is built, but offered only as its traits.
fn hidden(wiring: &Wiring, key: &Key, entry: &Entry) -> Option<String> {
    (entry.product.service == key.service).then(|| {
        let offers = listed(entry.offers.iter().map(|offer| wiring.wanted(&offer.key, None)));
        let or_self = with_same_argument(key, entry).map_or("", |_| ", or add .as_self()");
        format!("{} is offered only as {offers}: ask for that{or_self}", wiring.entry_label(entry))
    })
}

fn wrapped(wiring: &Wiring, key: &Key, entry: &Entry) -> Option<String> {
    (wrapped_type(with_same_argument(key, entry)?)? == key.service.name())
        .then(|| format!("{} {}", wiring.entry_label(entry), how_to_unwrap(entry)))
}

fn asked_with_pointer(wiring: &Wiring, key: &Key, entry: &Entry) -> Option<String> {
    let inner = pointee(key.service.name())?;
    let offer =
        with_same_argument(key, entry)?.offers.iter().find(|it| it.key.service.name() == inner)?;
    let [inner, asked] = [offer.key.service, key.service].map(|it| wiring.type_name(it));
    Some(format!("ask for {inner}, not {asked}: the container adds the Arc"))
}

fn namesake(wiring: &Wiring, key: &Key, entry: &Entry) -> Option<String> {
    let wanted = key.service.name();
    let mut offered = entry.offers.iter().map(|offer| offer.key.service);
    let other = offered.find(|it| {
        stem(it.name()) == stem(wanted) && short_name(it.name()) == short_name(wanted)
    })?;
    let fix = match other.name() == wanted {
        true => {
            "it may come from another version of its crate, which `cargo tree --duplicates` shows"
        }
        false => "check the imports",
    };
    let other = wiring.type_name(other);
    Some(format!("{other} ({}) is a different type with the same name: {fix}", at(entry.site)))
}

fn implementor(wiring: &Wiring, key: &Key, entry: &Entry) -> Option<String> {
    let (wanted, product) = (key.service.name(), with_same_argument(key, entry)?.product);
    let built = product.service.name();
    let is_alike = wanted.starts_with("dyn ")
        && !built.starts_with("dyn ")
        && stem(built).contains(stem(wanted));
    // One that asks for the trait is a user of it, and one with other type arguments is no such thing.
    let could_be = || {
        let (wanted_arguments, built_arguments) = (arguments(wanted), arguments(built));
        entry.needs.iter().all(|need| need.key != *key)
            && offered_names(entry).all(|it| it == built || stem(it) != stem(wanted))
            && (built_arguments.is_empty()
                || wanted_arguments.iter().all(|it| built_arguments.contains(it)))
    };
    (is_alike && could_be()).then(|| {
        let (label, service) = (wiring.entry_label(entry), wiring.type_name(key.service));
        let is_asked_for =
            || wiring.nodes.iter().any(|node| wiring.needs(node).any(|it| it.0.key == product));
        let keep_self = if entry.offers.len() == 1 && is_asked_for() { ".as_self()" } else { "" };
        format!("if {label} is one, add .implements::<{service}>(|it| it){keep_self}")
    })
}

fn other_type_arguments(wiring: &Wiring, key: &Key, entry: &Entry) -> Option<String> {
    let path = |name: &'static str| Some(name.split_once('<')?.0);
    let wanted = path(key.service.name())?;
    offered_names(entry).any(|it| path(it) == Some(wanted)).then(|| {
        format!("{}; one for other type arguments does not count", wiring.how_to_register(key))
    })
}

/// The name of a future's type does not tell its output, so any future is a suspect.
fn future(_: &Wiring, key: &Key, entry: &Entry) -> Option<String> {
    (entry.kind != Kind::Instance
        && offered_names(with_same_argument(key, entry)?).any(may_be_future))
    .then(|| {
        format!(
            "if the function registered at {} is async, {}",
            at(entry.site),
            how_to_await(entry)
        )
    })
}

fn near(wiring: &Wiring, key: &Key, entry: &Entry) -> Option<String> {
    let wanted = key.service.name();
    let is_near = |other| {
        nearness(stem(other), stem(wanted)).is_some() && arguments(other) == arguments(wanted)
    };
    let offer = entry.offers.iter().find(|offer| is_near(offer.key.service.name()))?;
    let is_the_asker = entry.needs.iter().any(|need| need.key == *key);
    (!is_the_asker)
        .then(|| format!("did you mean {} ({})?", wiring.wanted(&offer.key, None), at(entry.site)))
}

/// The guess for a reference, a handle, or an `Option` or `Vec` of services, among the parameters of a `cloning`
/// constructor.
fn needs_a_closure(wiring: &Wiring, key: &Key, entry: &Entry) -> Option<String> {
    entry.needs.iter().find(|need| need.key == *key && is_dependency(need))?;
    let (mut parameters, mut values) = (Vec::new(), Vec::new());
    for (need, name) in entry.needs.iter().zip('a'..) {
        let written = short_name(need.by_value?.own.name());
        let (parameter, value) = match written.strip_prefix('&') {
            Some(object) if object.starts_with("dyn ") || object.starts_with("(dyn ") => {
                (format!("Arc<{}>", object.trim_matches(['(', ')'])), format!("&*{name}"))
            }
            _ if need.is_arc_by_value() || is_dependency(need) => (written, name.into()),
            _ => (format!("Arc<{written}>"), format!("(*{name}).clone()")),
        };
        parameters.push(format!("{name}: {parameter}"));
        values.push(value);
    }
    Some(format!(
        "cloning takes no handle, and no Option or Vec of services, nor a reference; register {} with a closure: |{}| constructor({})",
        wiring.entry_label(entry),
        parameters.join(", "),
        values.join(", ")
    ))
}

/// Whether a parameter that is taken by value has a form that only a plain constructor can take.
fn is_dependency(need: &Need) -> bool {
    let is_handle =
        |name: &str| matches!(own_type(name), Some("Lazy" | "Factory" | "Named" | "ScopeFactory"));
    need.by_value.is_some_and(|value| {
        let is_reference = value.own.name().starts_with('&') && !is_text(value.own.name());
        let member = in_collection(value.own.name());
        is_reference
            || is_handle(value.own.name())
            || member.is_some_and(|it| is_handle(it) || in_arc(it).is_some())
    })
}
