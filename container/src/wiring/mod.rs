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
mod options;
mod order;
mod passes;
mod replacing;
mod requirements;
mod settle;
mod sharing;
mod shutdown_order;
mod stand_ins;
mod starting;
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
pub(crate) use shutdown_order::{Reached, components_of, dependents_first};

use crate::error::Error;
use crate::key::Key;
use crate::lifetime::Lifetime;
use crate::registrations::{Declarations, Entry, Form, Kind, Need, Offer, Quantity, Site};

/// The graph of a set of registrations.
#[derive(Default)]
pub(crate) struct Wiring {
    /// What is left of the declarations after fallbacks and replacements. Forks start from this.
    pub declared: Declarations,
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
    pub entry: usize,
    pub decoration: Option<Decoration>,
    pub lifetime: Lifetime,
    /// For each parameter of its constructor or decorators, the offers that it gets.
    pub targets: SmallVec<[Targets; 2]>,
    pub edges: SmallVec<[Edge; 2]>,
}

pub(crate) struct Decoration {
    /// Which of the entry's offers is wrapped.
    pub offer: usize,
    /// The decorators, innermost first.
    pub layers: Vec<usize>,
}

/// Indexes into [`Catalog::indexed_offers`].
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
    pub entries: FxHashSet<u64>,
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
    pub fn check(declared: Declarations) -> (Self, Findings) {
        match declared.stand_ins {
            Some((make, site)) => stand_ins::check_with(declared, make, site),
            None => Self::check_as_declared(declared),
        }
    }

    fn check_as_declared(mut declared: Declarations) -> (Self, Findings) {
        let mut findings = Findings::default();
        by_value::find_services(&mut declared.entries);
        let using_wrappers = using_wrappers::take(&mut declared.entries);
        let misuses = options::apply(&mut declared.entries);
        let conflicts = settle::settle(&mut declared);
        let catalog = Catalog::new(&declared);
        let mut wiring = Self { declared, catalog, ..Self::default() };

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
        if wiring.declared.is_strict {
            findings.problems.append(&mut findings.warnings);
        }
        wiring.order = order;
        (wiring, findings)
    }

    pub fn entry(&self, node: usize) -> &Entry {
        &self.declared.entries[self.nodes[node].entry]
    }

    pub fn offer(&self, offer_id: usize) -> &Offer {
        let offer_id = &self.catalog.indexed_offers[offer_id];
        &self.declared.entries[offer_id.entry].offers[offer_id.offer]
    }

    /// The parameters of a node, in the order of [`WiringNode::targets`], each with its function's site.
    pub fn needs<'a>(&'a self, node: &'a WiringNode) -> impl Iterator<Item = (&'a Need, Site)> {
        let entry = &self.declared.entries[node.entry];
        let own = node.decoration.is_none().then_some((&entry.needs, entry.site));
        let layers = node.decoration.iter().flat_map(|decoration| &decoration.layers);
        let layers = layers.map(|&layer| &self.declared.decorators[layer]);
        (own.into_iter().chain(layers.map(|layer| (&layer.needs, layer.site))))
            .flat_map(|(needs, site)| needs.iter().map(move |need| (need, site)))
    }

    /// Whether a parameter of some constructor or decorator asks for `key`.
    fn is_asked_for(&self, key: &Key) -> bool {
        let collect_keys = || {
            self.nodes.iter().flat_map(|node| self.needs(node)).map(|(need, _)| need.key).collect()
        };
        self.keys_asked_for.get_or_init(collect_keys).contains(key)
    }

    /// Whether the node may ask for services that it does not declare.
    pub fn has_unseen_needs(&self, node: usize) -> bool {
        (self.entry(node).kind == Kind::Delegate && self.nodes[node].decoration.is_none())
            || self.needs(&self.nodes[node]).any(|(need, _)| need.quantity == Quantity::Unseen)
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
        let entry = self.entry(node);
        let is_ready = entry.kind == Kind::Instance && self.nodes[node].decoration.is_none();
        entry.eager || (is_ready && !entry.borrowed && entry.hooks.create + entry.hooks.dispose > 0)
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
