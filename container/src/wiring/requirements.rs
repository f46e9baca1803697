//! Finds the services that application code says it resolves.

use std::any::TypeId;

use rustc_hash::FxHashMap;

use super::{Miss, Unmet, Wiring};
use crate::error::text::{at, short_name};
use crate::key::{Key, Type};
use crate::registrations::{Required, Requirement, Site};
use crate::sorting::sort_by_number;

/// A handler's `Option<Inject<T>>` that has no default `T` to get.
pub(super) struct Unanswered {
    pub handler: &'static str,
    pub site: Site,
    pub key: Key,
    pub miss: Miss,
}

impl Wiring {
    /// Records the node of each that is there. The others are unmet, unless they are optional.
    pub(super) fn find_required(&mut self, unmet: &mut Vec<Unmet>) {
        if self.declared.requirements.is_empty() {
            return;
        }
        let mut by_name: FxHashMap<_, Vec<Type>> = FxHashMap::default();
        let mut add = |Key { service, .. }| {
            let namesakes = by_name.entry(service.name()).or_default();
            if !namesakes.contains(&service) {
                namesakes.push(service);
            }
        };
        for node in &self.nodes {
            for (need, _) in self.needs(node) {
                add(need.key);
            }
        }
        self.declared.entries.iter().for_each(|entry| add(entry.product));
        self.catalog.candidate_lists.iter().for_each(|candidates| add(candidates.key));
        let defaults = unmet.iter().enumerate().filter(|(_, it)| it.name.is_none());
        let mut positions: FxHashMap<_, _> =
            defaults.map(|(position, it)| (it.key, position)).collect();

        let (mut found, mut unanswered) = (Vec::new(), Vec::new());
        for &Requirement { site, service } in &self.declared.requirements {
            let optional_in = match service {
                Required::ByHandler { handler, is_optional: true, .. } => Some(handler),
                _ => None,
            };
            let (service, asker) = match service {
                Required::Type(service) => (service, format!("required at {}", at(site))),
                Required::ByHandler { type_name, parameter_id, handler, .. } => (
                    by_name
                        .get(type_name)
                        .and_then(|namesakes| self.injected_type(namesakes, parameter_id))
                        .unwrap_or(Type::OnlyNamed(type_name)),
                    format!("needed by the handler {} ({})", short_name(handler), at(site)),
                ),
            };
            let key = Key::plain(service);
            let offer = self.catalog.find(&key, None).map(|it| &self.catalog.indexed_offers[it]);
            match (offer, optional_in) {
                (Ok(offer), Some(_)) if self.declared.entries[offer.entry].is_stand_in => {}
                (Ok(offer), _) => found.push(offer.node),
                (Err(miss), Some(handler)) => {
                    unanswered.push(Unanswered { handler, site, key, miss })
                }
                (Err(miss), None) => {
                    let position = *positions.entry(key).or_insert(unmet.len());
                    if position == unmet.len() {
                        unmet.push(Unmet::new(key, None, miss));
                    }
                    unmet[position].required_by.push(asker);
                }
            }
        }
        sort_by_number(&mut found, |&node| node as u64);
        found.dedup();
        (self.required, self.unanswered) = (found, unanswered);
    }

    /// Which of the types with one name a handler injects. Without an id, one that resolves is preferred,
    /// so that a sound wiring is not refused.
    fn injected_type(&self, namesakes: &[Type], parameter_id: Option<TypeId>) -> Option<Type> {
        let mut namesakes = namesakes.iter().copied();
        match parameter_id {
            Some(_) => namesakes.find(|it| it.injected_id() == parameter_id),
            None => namesakes.max_by_key(|&it| self.catalog.find(&Key::plain(it), None).is_ok()),
        }
    }
}
