//! Checking: from registrations to a graph, and to every problem in it.
//!
//! Nothing here is generic over a service or builds one, and every pass is linear in registrations
//! plus edges.

mod by_value;
mod captive;
mod catalog;
mod conflicts;
mod edges;
mod help;
mod normalize;
mod options;
mod order;
mod passes;
mod replacing;
mod requirements;
mod sharing;
mod shutdown_order;
mod starting;
mod stubs;
mod text;
pub(crate) mod type_names;
mod using_wrappers;
mod warnings;

use once_cell::sync::OnceCell;
use rustc_hash::FxHashSet;
use smallvec::SmallVec;

pub(crate) use catalog::{Candidates, Catalog, Miss, NameIndex};
pub(crate) use edges::Unmet;
pub use help::advice::Advice;
pub(crate) use shutdown_order::{DependencyEdge, components_of, dependents_first};

use crate::error::Error;
use crate::key::Key;
use crate::lifetime::Lifetime;
use crate::registrations::{
    Binding, Cardinality, DependencySpec, Descriptor, Form, Kind, Registry, Site,
};

/// The graph of a set of registrations.
#[derive(Default)]
pub(crate) struct Wiring {
    /// What is left of the declarations after fallbacks and replacements. Forks start from this.
    pub registry: Registry,
    pub catalog: Catalog,
    /// One node for each entry, at the entry's index, then one for each decorated offer.
    pub nodes: Vec<WiringNode>,
    /// Every node, after all that it needs in order to be built.
    pub order: Vec<usize>,
    /// The nodes that application code resolves, sorted.
    pub required: Vec<usize>,
    unanswered: Vec<requirements::Unanswered>,
    names: OnceCell<text::TypeNames>,
    /// The keys that parameters ask for. Only messages need the set, so it is filled on first use.
    keys_asked_for: OnceCell<FxHashSet<Key>>,
}

/// Something that is built: a registration, or the decorators around one of its offers.
pub(crate) struct WiringNode {
    pub descriptor: usize,
    pub decoration: Option<Decoration>,
    pub lifetime: Lifetime,
    /// For each parameter of its constructor or decorators, the offers that it gets.
    pub targets: SmallVec<[Targets; 2]>,
    pub edges: SmallVec<[Edge; 2]>,
}

pub(crate) struct Decoration {
    /// Which of the entry's offers is wrapped.
    pub binding: usize,
    /// The decorators, innermost first.
    pub layers: Vec<usize>,
}

/// Indexes into [`Catalog::indexed_bindings`].
pub(crate) type Targets = SmallVec<[usize; 2]>;

#[derive(Clone, Copy)]
pub(crate) struct Edge {
    pub to: usize,
    pub form: Form,
}

/// The problems of a wiring, and where in its graph they lie.
#[derive(Default)]
pub(crate) struct Findings {
    pub problems: Vec<Error>,
    pub warnings: Vec<Error>,
    /// Registrations at fault, by serial.
    pub descriptors: FxHashSet<u64>,
    pub edges: FxHashSet<(usize, usize)>,
    pub unmet: Vec<Unmet>,
}

impl Findings {
    fn report_path(&mut self, problem: Error, path: &[usize]) {
        self.edges.extend(path.windows(2).map(|pair| (pair[0], pair[1])));
        self.problems.push(problem);
    }
}

impl Wiring {
    pub fn check(registry: Registry) -> (Self, Findings) {
        match registry.stubs {
            Some((make, site)) => stubs::check_with(registry, make, site),
            None => Self::check_as_declared(registry),
        }
    }

    fn check_as_declared(mut registry: Registry) -> (Self, Findings) {
        let mut findings = Findings::default();
        by_value::find_services(&mut registry.descriptors);
        let using_wrappers = using_wrappers::take(&mut registry.descriptors);
        let misuses = options::apply(&mut registry.descriptors);
        let conflicts = normalize::normalize(&mut registry);
        let catalog = Catalog::new(&registry);
        let mut wiring = Self { registry, catalog, ..Self::default() };

        findings.unmet = wiring.connect();
        wiring.find_required(&mut findings.unmet);
        let dependents = wiring.dependents();
        captive::shorten_wrappers_of_mocks(&mut wiring, &dependents);
        let mut hints = help::hints::Hints::new(&wiring);
        options::report(&wiring, misuses, &mut findings);
        using_wrappers::report(&wiring, using_wrappers, &mut findings);
        conflicts::report(&wiring, conflicts, &mut hints, &mut findings);
        edges::report(&wiring, &dependents, &mut hints, &mut findings);
        let order = order::check(&wiring, &dependents, &mut findings);
        captive::check(&wiring, &dependents, &mut findings);
        findings.warnings = wiring.warnings_with(&dependents);
        if wiring.registry.is_strict {
            findings.problems.append(&mut findings.warnings);
        }
        wiring.order = order;
        (wiring, findings)
    }

    pub fn descriptor(&self, node: usize) -> &Descriptor {
        &self.registry.descriptors[self.nodes[node].descriptor]
    }

    pub fn binding(&self, binding_id: usize) -> &Binding {
        let binding_id = &self.catalog.indexed_bindings[binding_id];
        &self.registry.descriptors[binding_id.descriptor].bindings[binding_id.binding]
    }

    /// The parameters of a node, in the order of [`WiringNode::targets`], each with its function's site.
    pub fn dependencies<'a>(
        &'a self,
        node: &'a WiringNode,
    ) -> impl Iterator<Item = (&'a DependencySpec, Site)> {
        let descriptor = &self.registry.descriptors[node.descriptor];
        let own = node.decoration.is_none().then_some((&descriptor.dependencies, descriptor.site));
        let layers = node.decoration.iter().flat_map(|decoration| &decoration.layers);
        let layers = layers.map(|&layer| &self.registry.decorators[layer]);
        (own.into_iter().chain(layers.map(|layer| (&layer.dependencies, layer.site)))).flat_map(
            |(dependencies, site)| dependencies.iter().map(move |dependency| (dependency, site)),
        )
    }

    /// Whether a parameter of some constructor or decorator asks for `key`.
    fn is_asked_for(&self, key: &Key) -> bool {
        let collect_keys = || {
            self.nodes
                .iter()
                .flat_map(|node| self.dependencies(node))
                .map(|(dependency, _)| dependency.key)
                .collect()
        };
        self.keys_asked_for.get_or_init(collect_keys).contains(key)
    }

    /// Whether the node may ask for services that it does not declare.
    pub fn has_undeclared_dependencies(&self, node: usize) -> bool {
        (self.descriptor(node).kind == Kind::Delegate && self.nodes[node].decoration.is_none())
            || self
                .dependencies(&self.nodes[node])
                .any(|(dependency, _)| dependency.cardinality == Cardinality::Undeclared)
    }

    /// The nodes that must be built before this one.
    pub fn direct(&self, node: usize) -> impl Iterator<Item = usize> {
        self.nodes[node].edges.iter().filter(|edge| !edge.form.is_deferred()).map(|edge| edge.to)
    }

    /// For each node, whether it is one of these or they depend on it, directly or through a handle.
    pub fn reached_from(&self, roots: impl IntoIterator<Item = usize>) -> Vec<bool> {
        self.follow(roots, |_| true)
    }

    /// [`reached_from`](Self::reached_from), along only the edges whose form `is_followed`.
    pub fn follow(
        &self,
        roots: impl IntoIterator<Item = usize>,
        is_followed: fn(Form) -> bool,
    ) -> Vec<bool> {
        let (mut is_reached, mut open) = (vec![false; self.nodes.len()], Vec::from_iter(roots));
        while let Some(node) = open.pop() {
            if !std::mem::replace(&mut is_reached[node], true) {
                let edges = self.nodes[node].edges.iter().filter(|edge| is_followed(edge.form));
                open.extend(edges.map(|edge| edge.to));
            }
        }
        is_reached
    }

    /// Whether the node is built at start-up. A ready instance exists whether or not it is resolved,
    /// so its hooks must not wait for that. Its decorators do.
    pub fn is_eager(&self, node: usize) -> bool {
        let descriptor = self.descriptor(node);
        let is_ready = descriptor.kind == Kind::Instance && self.nodes[node].decoration.is_none();
        descriptor.eager
            || (is_ready
                && !descriptor.is_inherited
                && descriptor.hooks.create + descriptor.hooks.dispose > 0)
    }

    pub fn has_eager(&self) -> bool {
        (0..self.nodes.len()).any(|node| self.is_eager(node))
    }

    /// The graph with its edges turned round.
    fn dependents(&self) -> Dependents {
        let mut dependents = vec![SmallVec::new(); self.nodes.len()];
        for (from, node) in self.nodes.iter().enumerate() {
            for edge in &node.edges {
                dependents[edge.to].push(Edge { to: from, form: edge.form });
            }
        }
        dependents
    }
}

type Dependents = Vec<SmallVec<[Edge; 2]>>;
