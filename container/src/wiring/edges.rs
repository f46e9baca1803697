//! Creates the nodes and edges of the dependency graph, and reports each service that is missing or ambiguous.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::catalog::Miss;
use super::help::hints::{Hints, Origin, Wanted};
use super::{Decoration, Dependents, Edge, Findings, Targets, Wiring, WiringNode};
use crate::error::text::arrows;
use crate::key::{Key, Name, Type};
use crate::lifetime::Lifetime;
use crate::registrations::{Cardinality, DecoratorTarget, DependencySpec, Form, Site};

/// The largest number of dependents that the error for a missing service lists. The error also lists up to this many
/// declarations, such as calls of `require`, that ask for the service.
const SHOWN_CHAINS: usize = 4;

/// The length at which an error cuts off a chain of dependents, such as "needed by A -> B -> C". The length is counted
/// in services. A chain that was cut off also shows, in addition to this number, the top-level service at which it
/// starts.
const SHOWN_LINKS: usize = 8;

/// A service that is asked for but is missing or ambiguous, together with everything that asks for the service.
pub(crate) struct Unmet {
    pub key: Key,
    pub name: Option<Name>,
    pub miss: Miss,
    /// The parameters of constructors and decorators that ask for the missing or ambiguous service. Each item has:
    ///
    /// - the graph node of the constructor or decorator;
    /// - the kind of parameter, such as `Arc<T>` or `Lazy<T>`;
    /// - the source location at which the constructor or decorator was registered.
    pub askers: Vec<(usize, Form, Site)>,
    /// The lines of an error message that say where the application declared that it needs the missing or ambiguous
    /// service. For example, a call of `require` adds the line "required at src/main.rs:9".
    pub required_by: Vec<String>,
}

impl Unmet {
    pub(super) fn new(key: Key, name: Option<Name>, miss: Miss) -> Self {
        Self { key, name, miss, askers: Vec::new(), required_by: Vec::new() }
    }
}

impl WiringNode {
    /// Creates a node that has no edges yet.
    fn new(descriptor: usize, decoration: Option<Decoration>, lifetime: Lifetime) -> Self {
        Self { descriptor, decoration, lifetime, targets: SmallVec::new(), edges: SmallVec::new() }
    }
}

impl Wiring {
    /// Returns the services that the parameter `dependency` receives, or the reason why the lookup failed.
    ///
    /// The argument `asking` is the index of the registration that has the parameter, if any. That registration is left
    /// out of a `Vec` parameter, so that a service can implement a trait and also take all the other implementations.
    pub fn targets(
        &self,
        dependency: &DependencySpec,
        asking: Option<usize>,
    ) -> Result<Targets, Miss> {
        let descriptor_index =
            |binding_id: usize| self.catalog.indexed_bindings[binding_id].descriptor;
        let find = || self.catalog.find(&dependency.key, dependency.name.as_deref());
        let all = || match self.catalog.candidates(&dependency.key) {
            Some(candidates) => &candidates.all[..],
            None => &[],
        };
        let mut targets = Targets::new();
        match dependency.cardinality {
            Cardinality::One => targets.push(find()?),
            Cardinality::OneIfAny => match find() {
                // An optional parameter never receives a stub from `stub_missing`.
                Ok(found) if self.registry.descriptors[descriptor_index(found)].is_stub => {}
                Ok(found) => targets.push(found),
                Err(Miss::Missing) => {}
                Err(miss) => return Err(miss),
            },
            Cardinality::All => {
                for &binding_id in all() {
                    if Some(descriptor_index(binding_id)) != asking {
                        targets.push(binding_id);
                    }
                }
            }
            Cardinality::AllNamed => {
                for &binding_id in all() {
                    if self.binding(binding_id).name.is_some() {
                        targets.push(binding_id);
                    }
                }
            }
            Cardinality::Undeclared => {}
        }
        Ok(targets)
    }

    /// Creates all nodes and edges of the dependency graph. Returns the services that parameters ask for, but that
    /// are missing or ambiguous.
    pub(super) fn connect(&mut self) -> Vec<Unmet> {
        self.add_registration_nodes();
        self.add_decorator_nodes();

        let mut unmet = Vec::new();
        // A service that several parameters ask for is reported as one problem.
        let mut unmet_positions = FxHashMap::default();
        for index in 0..self.nodes.len() {
            let node = &self.nodes[index];
            let mut all_targets = SmallVec::new();
            let mut edges = SmallVec::new();
            if node.decoration.is_some() {
                edges.push(Edge { to: node.descriptor, form: Form::Decorated });
            }
            for (dependency, site) in self.dependencies(node) {
                let DependencySpec { key, name, form, .. } = dependency;
                let targets = match self.targets(dependency, Some(node.descriptor)) {
                    Ok(targets) => targets,
                    Err(miss) => {
                        let position =
                            *unmet_positions.entry((*key, name.clone())).or_insert(unmet.len());
                        if position == unmet.len() {
                            unmet.push(Unmet::new(*key, name.clone(), miss));
                        }
                        unmet[position].askers.push((index, *form, site));
                        Targets::new()
                    }
                };
                for &binding_id in &targets {
                    edges.push(Edge {
                        to: self.catalog.indexed_bindings[binding_id].node,
                        form: *form,
                    });
                }
                all_targets.push(targets);
            }
            self.nodes[index].targets = all_targets;
            self.nodes[index].edges = edges;
        }
        unmet
    }

    /// Adds one graph node for each registration, at the same index as the registration.
    fn add_registration_nodes(&mut self) {
        let descriptors = self.registry.descriptors.iter().enumerate();
        self.nodes.extend(
            descriptors
                .map(|(index, descriptor)| WiringNode::new(index, None, descriptor.lifetime)),
        );
    }

    /// Adds a graph node for the decorators around each decorated service. Lookups of the service then find the new
    /// node in place of the registration's own node, so that dependents receive the decorated service.
    fn add_decorator_nodes(&mut self) {
        let decorators = &self.registry.decorators;
        let mut decorators_by_service = FxHashMap::<Type, Vec<usize>>::default();
        for (index, decorator) in decorators.iter().enumerate() {
            if !decorator.is_removed {
                decorators_by_service.entry(decorator.service).or_default().push(index);
            }
        }
        for binding_id in 0..self.catalog.indexed_bindings.len() {
            let binding = self.binding(binding_id);
            let Some(of_service) = decorators_by_service.get(&binding.key.service) else {
                continue;
            };
            let is_default = self.catalog.find(&binding.key, None) == Ok(binding_id);
            let target = DecoratorTarget { name: binding.name.as_deref(), is_default };
            let mut layers = Vec::new();
            for &layer in of_service {
                if decorators[layer].conditions.iter().all(|condition| condition(&target)) {
                    layers.push(layer);
                }
            }
            if layers.is_empty() {
                continue;
            }
            let indexed = &mut self.catalog.indexed_bindings[binding_id];
            indexed.node = self.nodes.len();
            let decoration = Decoration { binding: indexed.binding, layers };
            let lifetime = self.registry.descriptors[indexed.descriptor].lifetime.of_wrapper();
            self.nodes.push(WiringNode::new(indexed.descriptor, Some(decoration), lifetime));
        }
    }
}

/// Adds a problem to `findings` for each missing or ambiguous service that a parameter or a call such as `require` asks
/// for.
pub(super) fn report(
    wiring: &Wiring,
    dependents: &Dependents,
    hints: &mut Hints<'_>,
    findings: &mut Findings,
) {
    if findings.unmet.is_empty() {
        return;
    }
    let routes = routes_from_entry_points(wiring);
    for unmet in &findings.unmet {
        let key = &unmet.key;
        let form = unmet.askers.first().map(|&(_, form, _)| form);
        let lines = describe_askers(wiring, dependents, &routes, unmet);
        let problem = match unmet.miss {
            Miss::Missing => {
                let origin = form.map_or(Origin::Declaration, Origin::Parameter);
                let wanted = Wanted::one(*key, unmet.name.as_deref(), origin);
                hints.missing_service(&wanted, lines, &|| all_dependents(unmet, dependents))
            }
            Miss::Ambiguous => {
                wiring.ambiguous(key).lines(lines).help(wiring.how_to_choose(key, form))
            }
            // The unknown name is reported for the call of `select`.
            Miss::Misselected => continue,
        };
        findings.problems.push(problem);
    }
}

/// Returns the lines of an error that say what asks for a missing or ambiguous service: constructors, decorators, and
/// calls such as `require`.
fn describe_askers(
    wiring: &Wiring,
    dependents: &Dependents,
    routes: &[Option<Route>],
    unmet: &Unmet,
) -> Vec<String> {
    // A function with several parameters for the same service is shown once.
    let mut functions: Vec<_> = unmet.askers.iter().map(|&(node, _, site)| (node, site)).collect();
    functions.dedup();

    let mut lines = Vec::new();
    for &(node, site) in functions.iter().take(SHOWN_CHAINS) {
        lines.push(needed_by(wiring, dependents, routes, node, site));
    }
    for line in unmet.required_by.iter().take(SHOWN_CHAINS) {
        lines.push(line.clone());
    }
    let hidden = functions.len() + unmet.required_by.len() - lines.len();
    if hidden > 0 {
        lines.push(format!("and by {hidden} more"));
    }
    lines
}

/// Returns every node that depends on a missing service, directly or indirectly, the nearest first.
fn all_dependents(unmet: &Unmet, dependents: &Dependents) -> Vec<usize> {
    let mut is_found = vec![false; dependents.len()];
    let mut found = Vec::new();
    let mut queue = VecDeque::new();
    for &(node, ..) in &unmet.askers {
        queue.push_back(node);
    }
    while let Some(node) = queue.pop_front() {
        if is_found[node] {
            continue;
        }
        is_found[node] = true;
        found.push(node);
        for edge in &dependents[node] {
            queue.push_back(edge.to);
        }
    }
    found
}

/// One link in a chain of dependencies that shows why the application needs a service. An error prints the chain as
/// "needed by A -> B -> C". `A` is an entry point of the application, such as a service that is declared with
/// `require`.
#[derive(Clone, Copy)]
struct Route {
    entry_point: usize,
    /// The graph node that comes before the current node in a chain of dependencies, or `None` if the chain starts at
    /// the current node.
    previous: Option<usize>,
}

/// Finds out why the application needs each service, so that an error can print "needed by A -> B -> C". Such a chain
/// starts at an entry point: a service that is declared with a call such as `require`, is eager, or has a background
/// task.
///
/// Returns an element for each graph node, which names the entry point and the previous node in the chain. The element
/// is `None` if no entry point depends on the node.
fn routes_from_entry_points(wiring: &Wiring) -> Vec<Option<Route>> {
    // The declared services are searched first, so a chain starts at a declared service whenever possible.
    let mut routes = vec![None; wiring.nodes.len()];
    let mut queue = VecDeque::new();
    for starts in [&wiring.required, &wiring.entry_points()] {
        for &node in starts {
            queue.push_back((node, Route { entry_point: node, previous: None }));
        }
        while let Some((node, route)) = queue.pop_front() {
            if routes[node].is_some() {
                continue;
            }
            routes[node] = Some(route);
            for edge in &wiring.nodes[node].edges {
                queue.push_back((edge.to, Route { previous: Some(node), ..route }));
            }
        }
    }
    routes
}

/// Returns a line such as "needed by A -> B -> C" for the error about a missing or ambiguous service. The chain ends at
/// `asker`, the graph node that asks for that service.
///
/// If possible, the chain starts at a service that is declared with `require`, is eager, or has a background task.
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
    // Walk from `asker` to its dependents. The graph may have cycles.
    let mut path = vec![asker];
    while let Some(dependent) = dependent_of(path[path.len() - 1]) {
        if path.contains(&dependent) || path.len() >= SHOWN_LINKS {
            break;
        }
        path.push(dependent);
    }

    // A chain that was cut short still shows its entry point, which is the service that the application asks for.
    let mut labels = Vec::new();
    if let Some(route) = routes[asker].filter(|route| !path.contains(&route.entry_point)) {
        labels.push(wiring.label(route.entry_point));
        if dependent_of(path[path.len() - 1]) != Some(route.entry_point) {
            labels.push("...".into());
        }
    }
    for &node in path[1..].iter().rev() {
        labels.push(wiring.label(node));
    }
    labels.push(wiring.label_at(asker, site));
    format!("needed by {}", arrows(labels.into_iter()))
}
