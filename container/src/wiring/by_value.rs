//! Finds the service behind each parameter of a `cloning` constructor.

use rustc_hash::FxHashMap;

use super::type_names::in_arc;
use crate::key::Type;
use crate::registrations::{Entry, Setting};

/// Points each parameter that is an `Arc<T>` at the service `T`. A fork may register what was unknown, so
/// this starts afresh each time.
pub(super) fn find_services(entries: &mut [Entry]) {
    if entries.iter().all(|entry| entry.needs.iter().all(|need| need.by_value.is_none())) {
        return;
    }
    let mut by_id = FxHashMap::default();
    for entry in &*entries {
        for_each_named_type(entry, |it| _ = by_id.insert(it.optional_arc_id(), it));
    }
    for need in entries.iter_mut().flat_map(|entry| &mut entry.needs) {
        let Some(value) = need.by_value else { continue };
        let known = by_id.get(&(value.optional_id)()).copied();
        let unknown = || in_arc(value.own.name()).map(Type::OnlyNamed);
        need.key.service = known.or_else(unknown).unwrap_or(value.own);
    }
}

/// Visits the services that a registration builds or offers, or chooses by name.
fn for_each_named_type(entry: &Entry, mut visit: impl FnMut(Type)) {
    entry.offers.iter().for_each(|offer| visit(offer.key.service));
    visit(entry.product.service);
    for choice in entry.options.as_deref().unwrap_or_default() {
        if let Setting::Implements(service, _) | Setting::Using(service, _) = choice.setting {
            visit(service);
        }
    }
}
