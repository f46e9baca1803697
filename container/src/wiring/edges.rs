//! Connects each parameter to the offers it gets, and reports those that get nothing.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::catalog::Miss;
use super::help::hints::Hints;
use super::{Decoration, Dependents, Edge, Findings, Targets, Wiring, WiringNode};
use crate::error::text::arrows;
use crate::key::{Key, Name, Type};
use crate::registrations::{DecoratorTarget, Form, Need, Quantity, Site};

/// How many dependents of a missing service a message shows, and how far up it follows each.
const SHOWN_CHAINS: usize = 4;
const SHOWN_LINKS: usize = 8;

/// A type and name that is asked for and has no answer.
pub(crate) struct Unmet {
    pub key: Key,
    pub name: Option<Name>,
    pub miss: Miss,
    pub askers: Vec<(usize, Form, Site)>,
    /// The application code that asks, as messages write it.
    pub required_by: Vec<String>,
}

impl Unmet {
    pub(super) fn new(key: Key, name: Option<Name>, miss: Miss) -> Self {
        Self { key, name, miss, askers: Vec::new(), required_by: Vec::new() }
    }
}

impl Wiring {
    /// The offers that a parameter gets. A collection leaves out the entry that is `asking`.
    pub fn targets(&self, need: &Need, asking: Option<usize>) -> Result<Targets, Miss> {
        let catalog = &self.catalog;
        let all = || catalog.candidates(&need.key).map_or(&[][..], |it| &it.all).iter().copied();
        match need.quantity {
            Quantity::All => {
                Ok(all().filter(|&it| Some(catalog.indexed_offers[it].entry) != asking).collect())
            }
            Quantity::AllNamed => Ok(all().filter(|&it| self.offer(it).name.is_some()).collect()),
            Quantity::Unseen => Ok(Targets::new()),
            quantity => match catalog.find(&need.key, need.name.as_deref()) {
                Err(Miss::Missing) if quantity == Quantity::OneIfAny => Ok(Targets::new()),
                Ok(found)
                    if quantity == Quantity::OneIfAny
                        && self.declared.entries[catalog.indexed_offers[found].entry]
                            .is_stand_in =>
                {
                    Ok(Targets::new())
                }
                found => Ok(Targets::from_slice(&[found?])),
            },
        }
    }

    pub(super) fn connect(&mut self) -> Vec<Unmet> {
        self.add_nodes();
        let mut unmet = Vec::new();
        let mut seen = FxHashMap::default();
        for index in 0..self.nodes.len() {
            let node = &self.nodes[index];
            let wrapped =
                node.decoration.as_ref().map(|_| Edge { to: node.entry, form: Form::Decorated });
            let (mut all_targets, mut edges) = (SmallVec::new(), SmallVec::from_iter(wrapped));
            for (need, site) in self.needs(node) {
                let targets = self.targets(need, Some(node.entry)).unwrap_or_else(|miss| {
                    let position =
                        *seen.entry((need.key, need.name.clone())).or_insert(unmet.len());
                    if position == unmet.len() {
                        unmet.push(Unmet::new(need.key, need.name.clone(), miss));
                    }
                    unmet[position].askers.push((index, need.form, site));
                    Targets::new()
                });
                edges.extend(
                    targets.iter().map(|&it| Edge {
                        to: self.catalog.indexed_offers[it].node,
                        form: need.form,
                    }),
                );
                all_targets.push(targets);
            }
            (self.nodes[index].targets, self.nodes[index].edges) = (all_targets, edges);
        }
        unmet
    }

    fn add_nodes(&mut self) {
        let node = |entry, decoration, lifetime| WiringNode {
            entry,
            decoration,
            lifetime,
            targets: SmallVec::new(),
            edges: SmallVec::new(),
        };
        let entries = &self.declared.entries;
        self.nodes.extend(
            entries.iter().enumerate().map(|(index, entry)| node(index, None, entry.lifetime)),
        );

        let mut layers = FxHashMap::<Type, Vec<usize>>::default();
        for (index, decorator) in
            self.declared.decorators.iter().enumerate().filter(|it| !it.1.is_removed)
        {
            layers.entry(decorator.service).or_default().push(index);
        }
        for offer_id in 0..self.catalog.indexed_offers.len() {
            let offer = self.offer(offer_id);
            let Some(layers) = layers.get(&offer.key.service) else { continue };
            let is_default = self.catalog.find(&offer.key, None) == Ok(offer_id);
            let target = DecoratorTarget { name: offer.name.as_deref(), is_default };
            let applies = |&layer: &usize| {
                self.declared.decorators[layer].conditions.iter().all(|holds| holds(&target))
            };
            let layers: Vec<_> = layers.iter().copied().filter(applies).collect();
            if !layers.is_empty() {
                let indexed = &mut self.catalog.indexed_offers[offer_id];
                indexed.node = self.nodes.len();
                let decoration = Decoration { offer: indexed.offer, layers };
                let lifetime = entries[indexed.entry].lifetime.of_wrapper();
                self.nodes.push(node(indexed.entry, Some(decoration), lifetime));
            }
        }
    }
}

pub(super) fn report(
    wiring: &Wiring,
    dependents: &Dependents,
    hints: &mut Hints<'_>,
    findings: &mut Findings,
) {
    for Unmet { key, name, miss, askers, required_by } in &findings.unmet {
        let form = askers.first().map(|&(_, form, _)| form);
        let mut askers: Vec<_> = askers.iter().map(|&(node, _, site)| (node, site)).collect();
        askers.dedup();
        let shown = askers.iter().take(SHOWN_CHAINS);
        let mut chains: Vec<_> =
            shown.map(|&(node, site)| needed_by(wiring, dependents, node, site)).collect();
        chains.extend(required_by.iter().take(SHOWN_CHAINS).cloned());
        let hidden = askers.len() + required_by.len() - chains.len();
        chains.extend((hidden > 0).then(|| format!("and by {hidden} more")));
        findings.problems.push(match miss {
            Miss::Missing => hints.missing(key, name.as_deref(), chains),
            Miss::Ambiguous => {
                wiring.ambiguous(key).lines(chains).help(wiring.how_to_choose(key, form))
            }
            Miss::Misselected => continue,
        });
    }
}

fn needed_by(wiring: &Wiring, dependents: &Dependents, asker: usize, site: Site) -> String {
    let mut path = vec![asker];
    while let Some(edge) = dependents[path[path.len() - 1]].first() {
        if path.contains(&edge.to) || path.len() >= SHOWN_LINKS {
            break;
        }
        path.push(edge.to);
    }
    let above = path[1..].iter().rev().map(|&node| wiring.label(node));
    let labels: Vec<_> = above.chain([wiring.label_at(asker, site)]).collect();
    format!("needed by {}", arrows(labels.into_iter()))
}
