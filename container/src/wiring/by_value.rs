//! Finds the service behind each parameter of a `cloning` constructor.

use rustc_hash::FxHashMap;

use super::type_names::in_arc;
use crate::key::Type;
use crate::registrations::{Entry, Setting};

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
