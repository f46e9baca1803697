//! Advice on an `Option` or `Vec` that is empty, while something very like its service is registered.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Advice;
use crate::registrations::{Entry, Need, Offer, Quantity};
use crate::wiring::Wiring;
use crate::wiring::type_names::{in_arc, in_collection};

/// The name of a type without the auto traits, each set of which makes a trait object another type.
fn without_auto_traits(name: &str) -> String {
    name.replace(" + core::marker::Send", "").replace(" + core::marker::Sync", "")
}

/// The `T` of a whole `Vec<Arc<T>>` or `Option<Arc<T>>`.
fn member(name: &str) -> Option<&str> {
    in_arc(in_collection(name)?)
}

impl Wiring {
    pub(super) fn empty_beside_lookalikes(&self) -> Vec<Advice> {
        let needs = self.nodes.iter().enumerate().flat_map(|(index, node)| {
            self.needs(node)
                .zip(&node.targets)
                .map(move |((need, site), to)| (index, need, site, to))
        });
        let may_be_empty = |need: &Need| !matches!(need.quantity, Quantity::One | Quantity::Unseen);
        let empty: Vec<_> = needs.filter(|it| it.3.is_empty() && may_be_empty(it.1)).collect();

        let mut lookalikes = FxHashMap::<_, Vec<(&Entry, &Offer)>>::default();
        let mut seen = FxHashSet::default();
        for entry in self.declared.entries.iter().filter(|_| !empty.is_empty()) {
            for offer in entry.offers.iter().filter(|it| !entry.is_stand_in && seen.insert(it.key))
            {
                let name = offer.key.service.name();
                let plain = without_auto_traits(member(name).unwrap_or(name));
                lookalikes.entry((plain, offer.key.argument)).or_default().push((entry, offer));
            }
        }
        let advise = |(asker, need, site, _): (usize, &Need, _, _)| {
            let wanted = need.key.service;
            let all = lookalikes.get(&(without_auto_traits(wanted.name()), need.key.argument))?;
            // A function that gathers the members into a collection of its own is no lookalike.
            let is_other = |it: &&(&Entry, &Offer)| {
                it.1.key.service.name() != wanted.name() && it.0.serial != self.entry(asker).serial
            };
            let (entry, offer) = all.iter().find(is_other)?;
            let [wanted, offered] = [wanted, offer.key.service].map(|it| self.type_name(it));
            let fix = match member(offer.key.service.name()) {
                Some(_) => format!(
                    "register each member on its own as {wanted}, or take the whole as Arc<{offered}>"
                ),
                None => format!(
                    "the two are different types: ask for {offered}, or register it as {wanted}"
                ),
            };
            let (asker, label) = (self.label_at(asker, site), self.entry_label(entry));
            let message =
                format!("{asker} gets no {wanted}, while {label} is registered as {offered}");
            Some(Advice { message, fix, location: site })
        };
        empty.into_iter().filter_map(advise).collect()
    }
}
