//! Finds the service behind each parameter of a `cloning` constructor.

use rustc_hash::FxHashMap;

use super::Wiring;
use super::type_names::{in_arc, in_collection, is_text, own_type};
use crate::error::text::short_name;
use crate::key::{Key, Type};
use crate::registrations::{Entry, Need, Setting};

/// Points each parameter that is an `Arc<T>` at the service `T`. A fork may register what was unknown, so
/// this starts afresh each time.
pub(super) fn find_services(entries: &mut [Entry]) {
    if entries.iter().flat_map(|entry| &entry.needs).all(|need| need.by_value.is_none()) {
        return;
    }
    let by_id: FxHashMap<_, _> =
        entries.iter().flat_map(named_types).map(|it| (it.optional_arc_id(), it)).collect();
    for need in entries.iter_mut().flat_map(|entry| &mut entry.needs) {
        let Some(value) = need.by_value else { continue };
        let known = by_id.get(&(value.optional_id)()).copied();
        let unknown = || in_arc(value.own.name()).map(Type::OnlyNamed);
        need.key.service = known.or_else(unknown).unwrap_or(value.own);
    }
}

/// The services that a registration builds or offers, or chooses by name.
fn named_types(entry: &Entry) -> impl Iterator<Item = Type> {
    let chosen = entry.options.iter().flatten().filter_map(|choice| match choice.setting {
        Setting::Implements(service, _) | Setting::Using(service, _) => Some(service),
        _ => None,
    });
    entry.offers.iter().map(|offer| offer.key.service).chain([entry.product.service]).chain(chosen)
}

/// The guess for a reference, a handle, or an `Option` or `Vec` of services, among the parameters of a `cloning`
/// constructor.
pub(super) fn needs_a_closure(wiring: &Wiring, key: &Key, entry: &Entry) -> Option<String> {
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
