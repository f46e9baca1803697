//! Finds the services that application code says it resolves.

use rustc_hash::FxHashMap;

use super::{Unmet, Wiring};
use crate::error::text::{at, short_name};
use crate::key::{Key, Type};
use crate::registrations::{Required, Requirement};

impl Wiring {
    /// Gives the node of each that is there, and adds the others to what is unmet.
    pub(super) fn find_required(&self, unmet: &mut Vec<Unmet>) -> Vec<usize> {
        if self.declared.requirements.is_empty() {
            return Vec::new();
        }
        // An offer comes last, so that it wins over any other type of its name.
        let needs = self.nodes.iter().flat_map(|it| self.needs(it)).map(|it| it.0.key);
        let products = self.declared.entries.iter().map(|it| it.product);
        let keys =
            needs.chain(products).chain(self.catalog.candidate_lists.iter().map(|it| it.key));
        let by_name: FxHashMap<_, _> = keys.map(|key| (key.service.name(), key.service)).collect();
        let defaults = unmet.iter().enumerate().filter(|(_, it)| it.name.is_none());
        let mut positions: FxHashMap<_, _> =
            defaults.map(|(position, it)| (it.key, position)).collect();

        let mut found = Vec::new();
        for &Requirement { site, service } in &self.declared.requirements {
            let (service, asker) = match service {
                Required::Type(service) => (service, format!("required at {}", at(site))),
                Required::ByHandler { type_name, handler } => (
                    by_name.get(type_name).copied().unwrap_or_else(|| Type::unknown(type_name)),
                    format!("needed by the handler {} ({})", short_name(handler), at(site)),
                ),
            };
            let key = Key::plain(service);
            match self.catalog.find(&key, None) {
                Ok(offer_id) => found.push(self.catalog.indexed_offers[offer_id].node),
                Err(miss) => {
                    let position = *positions.entry(key).or_insert(unmet.len());
                    if position == unmet.len() {
                        unmet.push(Unmet::new(key, None, miss));
                    }
                    unmet[position].required_by.push(asker);
                }
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }
}
