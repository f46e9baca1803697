//! Advice on unused services: registrations that nothing is known to need.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Advice;
use crate::key::Type;
use crate::registrations::{Entry, Kind, Offer};
use crate::wiring::Wiring;

impl Wiring {
    /// Returns advice for each registration that no requirement, task or eager service depends on.
    ///
    /// `reported` lists the nodes that are unused for a reason that other advice explains. Proposing `require` for
    /// those nodes would hide the mistake, so they and their dependencies are skipped. `suggestions` maps a node to a
    /// possible fix, which is shown first.
    pub(super) fn unreachable(
        &self,
        reported: &[usize],
        suggestions: &FxHashMap<usize, String>,
    ) -> Vec<Advice> {
        let entries = &self.declared.entries;
        // Without requirements, application code may resolve anything. So may a delegate.
        let all_uses_are_known = !self.declared.requirements.is_empty()
            && entries.iter().all(|entry| entry.kind != Kind::Delegate);
        // If `select` chooses among the registrations of a type, another configuration would choose the others.
        let selected_types: FxHashSet<_> =
            self.declared.selections.iter().map(|selection| selection.service).collect();
        let is_selectable = |&node: &usize| {
            self.entry(node).offers.iter().any(|offer| selected_types.contains(&offer.key.service))
        };
        let selectable = (0..self.nodes.len()).filter(is_selectable);
        let is_reached = self
            .reached_from(self.entry_points().chain(selectable).chain(reported.iter().copied()));
        let is_left_out = self.left_out_at_start();

        let mut advice = Vec::new();
        for (node, entry) in entries.iter().enumerate() {
            if is_reached[node] || entry.kind == Kind::Input || entry.is_stand_in {
                continue;
            }
            let mut predicate =
                String::from("is needed by nothing that is required, eager or has a task");
            let mut fix = if is_left_out[node] {
                predicate += ", so start_required() leaves it out";
                let mut calls = Vec::from_iter(self.require_named_call(entry));
                calls.push(self.how_to_start(node));
                calls.dedup();
                format!("remove it, or have the start build it with {}", calls.join(" or "))
            } else if all_uses_are_known {
                format!("remove it, or {}", self.how_to_reach(entry))
            } else {
                continue;
            };
            if let Some(suggestion) = suggestions.get(&node) {
                fix = format!("{suggestion}; otherwise {fix}");
            }
            advice.push(self.advise(entry, &predicate, fix));
        }
        advice
    }

    /// Returns the `require_named` call that requires a registration. Returns `None` if the registration has no name,
    /// or takes a run-time argument.
    fn require_named_call(&self, entry: &Entry) -> Option<String> {
        let offer = entry
            .offers
            .iter()
            .find(|offer| offer.name.is_some() && !offer.key.takes_argument())?;
        let service = self.type_name(offer.key.service);
        Some(format!(".require_named::<{service}>({:?})", offer.name.as_ref()?))
    }

    /// Returns a type of which the registration is the default, so that `require` of that type finds the registration.
    pub(in crate::wiring) fn requirable_as(&self, entry: &Entry) -> Option<Type> {
        let is_default = |offer: &&Offer| {
            let default = self.catalog.find(&offer.key, None).ok();
            let default = default.map(|it| self.entry(self.catalog.indexed_offers[it].entry));
            !offer.key.takes_argument() && default.is_some_and(|it| it.serial == entry.serial)
        };
        entry.offers.iter().find(is_default).map(|offer| offer.key.service)
    }

    /// Says how to declare that application code uses a registration.
    fn how_to_reach(&self, entry: &Entry) -> String {
        let require = self
            .requirable_as(entry)
            .map(|service| format!(".require::<{}>()", self.type_name(service)));
        match (self.require_named_call(entry), require) {
            (Some(by_name), Some(by_type)) => {
                format!(
                    "if code resolves it, say so with {by_name}, or with {by_type} if the code gives no name"
                )
            }
            (Some(by_name), None) => {
                format!(
                    "if code resolves it by name, say so with {by_name}; {}",
                    self.how_to_inject(entry)
                )
            }
            (None, Some(by_type)) => format!("if code resolves it, say so with {by_type}"),
            (None, None) => self.how_to_inject(entry),
        }
    }

    /// Says which parameter lets a required service receive a registration that is not a default.
    fn how_to_inject(&self, entry: &Entry) -> String {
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
