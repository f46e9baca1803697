//! Advice on registrations that nothing is known to need.

use rustc_hash::FxHashSet;

use super::Advice;
use crate::key::Type;
use crate::registrations::{Entry, Kind, Offer};
use crate::wiring::Wiring;

impl Wiring {
    pub(super) fn unreachable(&self) -> impl Iterator<Item = Advice> {
        let entries = &self.declared.entries;
        let is_knowable = !self.declared.requirements.is_empty()
            && entries.iter().all(|it| it.kind != Kind::Delegate);
        // Another configuration would select the others.
        let selectable: FxHashSet<_> =
            self.declared.selections.iter().map(|it| it.service).collect();
        let is_selectable = |&node: &usize| {
            self.entry(node).offers.iter().any(|it| selectable.contains(&it.key.service))
        };
        let selectable = (0..self.nodes.len()).filter(is_selectable);
        let is_reached = self.reached_from(self.entry_points().chain(selectable));
        let is_left_out = self.left_out_at_start();
        entries.iter().enumerate().filter_map(move |(node, entry)| {
            let predicate = "is needed by nothing that is required, eager or has a task";
            if is_reached[node] || entry.kind == Kind::Input || entry.is_stand_in {
                None
            } else if is_left_out[node] {
                let fix = format!(
                    "remove it, or have the start build it with {}",
                    self.how_to_start(node)
                );
                Some(self.advise(
                    entry,
                    &format!("{predicate}, so start_required() leaves it out"),
                    fix,
                ))
            } else {
                is_knowable.then(|| {
                    self.advise(
                        entry,
                        predicate,
                        format!("remove it, or {}", self.how_to_reach(entry)),
                    )
                })
            }
        })
    }

    /// A type under which `require` would find this registration, and no other.
    pub(in crate::wiring) fn requirable_as(&self, entry: &Entry) -> Option<Type> {
        let is_default = |offer: &&Offer| {
            let default = self.catalog.find(&offer.key, None).ok();
            let default = default.map(|it| self.entry(self.catalog.indexed_offers[it].entry));
            !offer.key.takes_argument() && default.is_some_and(|it| it.serial == entry.serial)
        };
        entry.offers.iter().find(is_default).map(|offer| offer.key.service)
    }

    fn how_to_reach(&self, entry: &Entry) -> String {
        if let Some(service) = self.requirable_as(entry) {
            return format!(
                "if code resolves it, say so with .require::<{}>()",
                self.type_name(service)
            );
        }
        let Offer { key, name, .. } = &entry.offers[0];
        let [service, argument] = [key.service, key.argument].map(|it| self.type_name(it));
        let is_alone = self.catalog.candidates(key).is_some_and(|it| it.all.len() == 1);
        let parameter = match (key.takes_argument(), name) {
            (true, _) if is_alone => format!("Factory<{service}, {argument}>"),
            (true, Some(_)) => format!("Named<{service}, {argument}>"),
            (true, None) => format!("Vec<Factory<{service}, {argument}>>"),
            (false, Some(_)) => format!("Named<{service}>"),
            (false, None) => format!("Vec<Arc<{service}>>"),
        };
        format!("if code fetches it, move that code into a required service that takes {parameter}")
    }
}
