//! Connects each parameter to the offers it gets, and reports those that get nothing.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::catalog::Miss;
use super::help::hints::{Hints, Origin, Wanted};
use super::{Decoration, Dependents, Edge, Findings, Targets, Wiring, WiringNode};
use crate::error::text::arrows;
use crate::key::{Key, Name, Type};
use crate::registrations::{Cardinality, DecoratorTarget, DependencySpec, Form, Site};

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
    pub fn targets(
        &self,
        dependency: &DependencySpec,
        asking: Option<usize>,
    ) -> Result<Targets, Miss> {
        let catalog = &self.catalog;
        let all =
            || catalog.candidates(&dependency.key).map_or(&[][..], |it| &it.all).iter().copied();
        match dependency.cardinality {
            Cardinality::All => Ok(all()
                .filter(|&it| Some(catalog.indexed_bindings[it].descriptor) != asking)
                .collect()),
            Cardinality::AllNamed => {
                Ok(all().filter(|&it| self.binding(it).name.is_some()).collect())
            }
            Cardinality::Undeclared => Ok(Targets::new()),
            cardinality => match catalog.find(&dependency.key, dependency.name.as_deref()) {
                Err(Miss::Missing) if cardinality == Cardinality::OneIfAny => Ok(Targets::new()),
                Ok(found)
                    if cardinality == Cardinality::OneIfAny
                        && self.registry.descriptors
                            [catalog.indexed_bindings[found].descriptor]
                            .is_stub =>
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
            let wrapped = node
                .decoration
                .as_ref()
                .map(|_| Edge { to: node.descriptor, form: Form::Decorated });
            let (mut all_targets, mut edges) = (SmallVec::new(), SmallVec::from_iter(wrapped));
            for (dependency, site) in self.dependencies(node) {
                let targets =
                    self.targets(dependency, Some(node.descriptor)).unwrap_or_else(|miss| {
                        let position = *seen
                            .entry((dependency.key, dependency.name.clone()))
                            .or_insert(unmet.len());
                        if position == unmet.len() {
                            unmet.push(Unmet::new(dependency.key, dependency.name.clone(), miss));
                        }
                        unmet[position].askers.push((index, dependency.form, site));
                        Targets::new()
                    });
                edges.extend(targets.iter().map(|&it| Edge {
                    to: self.catalog.indexed_bindings[it].node,
                    form: dependency.form,
                }));
                all_targets.push(targets);
            }
            (self.nodes[index].targets, self.nodes[index].edges) = (all_targets, edges);
        }
        unmet
    }

    fn add_nodes(&mut self) {
        let node = |descriptor, decoration, lifetime| WiringNode {
            descriptor,
            decoration,
            lifetime,
            targets: SmallVec::new(),
            edges: SmallVec::new(),
        };
        let descriptors = &self.registry.descriptors;
        self.nodes.extend(
            descriptors
                .iter()
                .enumerate()
                .map(|(index, descriptor)| node(index, None, descriptor.lifetime)),
        );

        let mut layers = FxHashMap::<Type, Vec<usize>>::default();
        for (index, decorator) in
            self.registry.decorators.iter().enumerate().filter(|it| !it.1.is_removed)
        {
            layers.entry(decorator.service).or_default().push(index);
        }
        for binding_id in 0..self.catalog.indexed_bindings.len() {
            let binding = self.binding(binding_id);
            let Some(layers) = layers.get(&binding.key.service) else { continue };
            let is_default = self.catalog.find(&binding.key, None) == Ok(binding_id);
            let target = DecoratorTarget { name: binding.name.as_deref(), is_default };
            let applies = |&layer: &usize| {
                self.registry.decorators[layer].conditions.iter().all(|holds| holds(&target))
            };
            let layers: Vec<_> = layers.iter().copied().filter(applies).collect();
            if !layers.is_empty() {
                let indexed = &mut self.catalog.indexed_bindings[binding_id];
                indexed.node = self.nodes.len();
                let decoration = Decoration { binding: indexed.binding, layers };
                let lifetime = descriptors[indexed.descriptor].lifetime.of_wrapper();
                self.nodes.push(node(indexed.descriptor, Some(decoration), lifetime));
            }
        }
    }
}

/// Adds a problem to `findings` for each dependency or requirement that found no service, or several.
pub(super) fn report(
    wiring: &Wiring,
    dependents: &Dependents,
    hints: &mut Hints<'_>,
    findings: &mut Findings,
) {
    if findings.unmet.is_empty() {
        return;
    }
    let routes = routes_to_entry_points(wiring);
    for Unmet { key, name, miss, askers, required_by } in &findings.unmet {
        let form = askers.first().map(|&(_, form, _)| form);
        let mut askers: Vec<_> = askers.iter().map(|&(node, _, site)| (node, site)).collect();
        askers.dedup();
        let shown = askers.iter().take(SHOWN_CHAINS);
        let mut chains: Vec<_> =
            shown.map(|&(node, site)| needed_by(wiring, dependents, &routes, node, site)).collect();
        chains.extend(required_by.iter().take(SHOWN_CHAINS).cloned());
        let hidden = askers.len() + required_by.len() - chains.len();
        if hidden > 0 {
            chains.push(format!("and by {hidden} more"));
        }
        findings.problems.push(match miss {
            Miss::Missing => {
                let origin = form.map_or(Origin::Declaration, Origin::Parameter);
                let wanted = Wanted::one(*key, name.as_deref(), origin);
                let direct = askers.iter().map(|&(node, _)| node);
                hints.missing_service(&wanted, chains, || with_all_dependents(direct, dependents))
            }
            Miss::Ambiguous => {
                wiring.ambiguous(key).lines(chains).help(wiring.how_to_choose(key, form))
            }
            Miss::Misselected => continue,
        });
    }
}

/// Returns `nodes`, followed by every node that depends on one of them, the nearest first.
fn with_all_dependents(nodes: impl Iterator<Item = usize>, dependents: &Dependents) -> Vec<usize> {
    let mut seen = FxHashSet::default();
    let mut found: Vec<_> = nodes.filter(|&node| seen.insert(node)).collect();
    let mut next = 0;
    while let Some(&node) = found.get(next) {
        found.extend(
            dependents[node].iter().map(|edge| edge.to).filter(|&above| seen.insert(above)),
        );
        next += 1;
    }
    found
}

/// How a node is reached from an entry point, which is a service that is required, eager or has a task.
#[derive(Clone, Copy)]
struct Route {
    entry_point: usize,
    /// The dependent that comes just before the node on the route. `None` for the entry point itself.
    previous: Option<usize>,
}

/// Returns the shortest route to each node from a required service, or failing that, from another entry point.
fn routes_to_entry_points(wiring: &Wiring) -> Vec<Option<Route>> {
    let mut routes = vec![None; wiring.nodes.len()];
    for starts in [wiring.required.clone(), wiring.entry_points().collect()] {
        let mut queue = VecDeque::new();
        queue.extend(
            starts.into_iter().map(|node| (node, Route { entry_point: node, previous: None })),
        );
        while let Some((node, route)) = queue.pop_front() {
            if routes[node].is_none() {
                routes[node] = Some(route);
                let onward = Route { previous: Some(node), ..route };
                queue.extend(wiring.nodes[node].edges.iter().map(|edge| (edge.to, onward)));
            }
        }
    }
    routes
}

/// Returns the line that shows a chain of dependents, ending at `asker`. The chain starts at an entry point if one
/// reaches `asker`, because that is the service that the application asks for.
fn needed_by(
    wiring: &Wiring,
    dependents: &Dependents,
    routes: &[Option<Route>],
    asker: usize,
    site: Site,
) -> String {
    let dependent_of = |node: usize| match routes[node] {
        Some(route) => route.previous,
        None => dependents[node].first().map(|edge| edge.to),
    };
    let mut path = vec![asker];
    while let Some(dependent) = dependent_of(path[path.len() - 1]) {
        if path.contains(&dependent) || path.len() >= SHOWN_LINKS {
            break;
        }
        path.push(dependent);
    }

    let mut labels = Vec::new();
    if let Some(route) = routes[asker].filter(|route| !path.contains(&route.entry_point)) {
        labels.push(wiring.label(route.entry_point));
        if dependent_of(path[path.len() - 1]) != Some(route.entry_point) {
            labels.push("...".into());
        }
    }
    labels.extend(path[1..].iter().rev().map(|&node| wiring.label(node)));
    labels.push(wiring.label_at(asker, site));
    format!("needed by {}", arrows(labels.into_iter()))
}
