//! Turns a builder's registrations into a dependency graph, called the wiring, and finds every problem in that graph.
//!
//! [`Wiring::check`] runs the submodules in order. First, `by_value` and `options` work out each registration's
//! dependencies, name, lifetime and provided types. Then `normalize` applies `remove`, `select`, `if_absent` and
//! `replace`, and `catalog` indexes the remaining registrations by type and name.
//!
//! Next, `edges` looks up the service for each parameter. `requirements` looks up the services that the application
//! declared with a call such as `require`. Finally, `conflicts`, `edges`, `order`, `captive` and `warnings` report
//! mistakes, and `help` writes the hints for those reports.
//!
//! No code in this module is generic over a service type or constructs a service. Every pass takes time that is linear
//! in the number of registrations and edges.
//!
//! The passes deliberately share a few collection types, because each distinct type of hash map or set adds about 2 KB
//! to a WebAssembly module. For example, a set of service types is an `FxHashSet<Key>`, and a set of nodes is a
//! `Vec<bool>`.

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
use crate::lifetime::Lifetime;
use crate::registrations::{
    Binding, Cardinality, DependencySpec, Descriptor, Form, Kind, Registry, Site,
};

/// The dependency graph of a set of registrations. Each node builds one service, and each edge leads from a
/// service to one of its dependencies.
#[derive(Default)]
pub(crate) struct Wiring {
    /// The registrations that remain after `remove`, `if_absent` and `replace` have been applied. A builder that is
    /// derived from the container, with `fork` or `child`, starts from a copy of this registry.
    pub registry: Registry,
    pub catalog: Catalog,
    /// The nodes of the graph. The first nodes are the registrations, so a registration and its node have the same
    /// index. The remaining nodes apply decorators. A registration can provide several types, and gets one such node
    /// for each type that is decorated.
    pub nodes: Vec<WiringNode>,
    /// The indexes of all nodes, ordered so that each node follows the dependencies that must be built before it.
    pub order: Vec<usize>,
    /// The sorted indexes of the graph nodes that the application resolves itself, according to calls such as
    /// `require`.
    pub required: Vec<usize>,
    /// The optional parameters of web handlers for which no service was found.
    unmet_handler_parameters: Vec<requirements::UnmetHandlerParameter>,
    /// The index that lets messages tell apart types with the same short name, such as `disk::Config` and
    /// `mail::Config`. The index is built when a message first needs a type's name.
    type_names: OnceCell<text::TypeNames>,
    /// The sets of services that parameters ask for, which are used to write the hints in error messages. The sets are
    /// built when a hint first needs them.
    requested_keys: OnceCell<help::requested_keys::RequestedKeys>,
}

/// A node of the dependency graph. A node is either a registration, or the stack of decorators around one of the
/// types that a registration provides.
pub(crate) struct WiringNode {
    /// The index of the registration that this node builds or decorates.
    pub descriptor: usize,
    /// The decorators that this node applies, or `None` if this node runs the registration's own constructor.
    pub decoration: Option<Decoration>,
    pub lifetime: Lifetime,
    /// The services that each parameter of this node's constructor or decorators receives, in parameter order.
    pub targets: SmallVec<[Targets; 2]>,
    /// The edges from this node to its dependencies.
    pub edges: SmallVec<[Edge; 2]>,
}

/// The stack of decorators around one of the types that a registration provides.
pub(crate) struct Decoration {
    /// The index of the decorated type in the registration's list of bindings (the types that it provides).
    pub binding: usize,
    /// The indexes of the decorators in [`Registry::decorators`], innermost first.
    pub layers: Vec<usize>,
}

/// The services that one parameter receives, as indexes into [`Catalog::indexed_bindings`]. A parameter such as
/// `Arc<T>` receives one service, and a `Vec` can receive any number.
pub(crate) type Targets = SmallVec<[usize; 2]>;

/// An edge of the dependency graph, stored with the node at which the edge starts.
#[derive(Clone, Copy)]
pub(crate) struct Edge {
    /// The index of the node at which the edge ends.
    pub to: usize,
    /// The way in which the dependent takes the dependency, such as `Arc<T>` or `Lazy<T>`.
    pub form: Form,
}

/// The dependency graph with its edges reversed. Element `n` lists the edges from node `n` to its dependents.
type Dependents = Vec<SmallVec<[Edge; 2]>>;

/// The problems and warnings that checking a dependency graph has found, and the parts of the graph that the
/// problems concern.
#[derive(Default)]
pub(crate) struct Findings {
    pub problems: Vec<Error>,
    pub warnings: Vec<Error>,
    /// The registrations that have a problem. Each is identified by its serial number, which is unique within a
    /// container.
    pub descriptors: FxHashSet<u64>,
    /// The graph edges that are part of a problem. Each pair is the node of a dependent and of its dependency.
    pub edges: FxHashSet<(usize, usize)>,
    /// The services that are asked for, but are missing or ambiguous.
    pub unmet: Vec<Unmet>,
}

impl Findings {
    /// Records a problem that concerns a chain of dependencies. `path` lists the nodes of the chain.
    fn report_path(&mut self, problem: Error, path: &[usize]) {
        for pair in path.windows(2) {
            self.edges.insert((pair[0], pair[1]));
        }
        self.problems.push(problem);
    }
}

impl Wiring {
    /// Builds the dependency graph of a builder's registrations, and finds its problems and warnings. The graph is
    /// returned even if it has problems, so that it can be drawn.
    pub fn check(registry: Registry) -> (Self, Findings) {
        match registry.stubs {
            Some((make_stub, site)) => stubs::check_with(registry, make_stub, site),
            None => Self::check_as_declared(registry),
        }
    }

    /// Builds and checks the dependency graph of exactly the given registrations. No placeholders are added for missing
    /// services, even if the builder called `stub_missing`.
    fn check_as_declared(mut registry: Registry) -> (Self, Findings) {
        // These steps only collect the mistakes that they find. Formatting an error needs the finished graph.
        by_value::find_services(&mut registry.descriptors);
        let using_wrappers = using_wrappers::take(&mut registry.descriptors);
        let invalid_options = options::apply(&mut registry.descriptors);
        let conflicts = normalize::normalize(&mut registry);

        let catalog = Catalog::new(&registry);
        let mut wiring = Self { registry, catalog, ..Self::default() };
        let mut findings = Findings { unmet: wiring.connect(), ..Findings::default() };
        wiring.find_required(&mut findings.unmet);
        let dependents = wiring.dependents();
        captive::shorten_decorators_of_mocks(&mut wiring, &dependents);

        // The order of these calls is the order of the problems in the report.
        let mut hints = help::hints::Hints::new(&wiring);
        options::report(&wiring, invalid_options, &mut findings);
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

    /// Returns the registration that a node of the graph builds or decorates.
    pub fn descriptor(&self, node: usize) -> &Descriptor {
        &self.registry.descriptors[self.nodes[node].descriptor]
    }

    /// Returns the binding (a type that a registration provides) with this index in [`Catalog::indexed_bindings`].
    pub fn binding(&self, binding_id: usize) -> &Binding {
        let indexed = &self.catalog.indexed_bindings[binding_id];
        &self.registry.descriptors[indexed.descriptor].bindings[indexed.binding]
    }

    /// Iterates over the parameters of a node's constructor or decorators, in the same order as
    /// [`WiringNode::targets`]. Each parameter is paired with the source location at which its constructor or decorator
    /// was registered.
    pub fn dependencies<'a>(
        &'a self,
        node: &'a WiringNode,
    ) -> impl Iterator<Item = (&'a DependencySpec, Site)> {
        let descriptor = &self.registry.descriptors[node.descriptor];
        let mut site = descriptor.site;
        let mut parameters = descriptor.dependencies.iter();
        let mut layers = [].iter();
        if let Some(decoration) = &node.decoration {
            parameters = [].iter();
            layers = decoration.layers.iter();
        }
        // A chain of iterator adaptors would be compiled to much more code, and this function has many callers.
        std::iter::from_fn(move || {
            loop {
                if let Some(parameter) = parameters.next() {
                    return Some((parameter, site));
                }
                let decorator = &self.registry.decorators[*layers.next()?];
                site = decorator.site;
                parameters = decorator.dependencies.iter();
            }
        })
    }

    /// Returns whether a node may resolve services that the graph does not show as its dependencies. That happens in
    /// two cases: the node is a closure that resolves services at run time (registered with `delegate`), or the node
    /// takes a `ScopeFactory` without a type parameter.
    pub fn has_undeclared_dependencies(&self, node: usize) -> bool {
        let is_delegate =
            self.descriptor(node).kind == Kind::Delegate && self.nodes[node].decoration.is_none();
        is_delegate
            || self
                .dependencies(&self.nodes[node])
                .any(|(dependency, _)| dependency.cardinality == Cardinality::Undeclared)
    }

    /// Iterates over the dependencies that must be built before `node`. A dependency that `node` takes through a
    /// handle such as `Lazy` is built later, and so is left out.
    pub fn direct(&self, node: usize) -> impl Iterator<Item = usize> {
        self.nodes[node].edges.iter().filter(|edge| !edge.form.is_deferred()).map(|edge| edge.to)
    }

    /// Returns a flag for each node that says whether the node is one of `roots`, or a dependency of a root at any
    /// depth. Dependencies through handles such as `Lazy` count too.
    pub fn reached_from(&self, roots: impl IntoIterator<Item = usize>) -> Vec<bool> {
        self.reached_through(Vec::from_iter(roots), |_| true)
    }

    /// Returns a flag for each node that says whether the node is one of `roots`, or a dependency of a root at any
    /// depth. `is_followed` chooses which kinds of dependency count. For example, it can exclude `Lazy` dependencies.
    fn reached_through(&self, roots: Vec<usize>, is_followed: fn(Form) -> bool) -> Vec<bool> {
        let mut is_reached = vec![false; self.nodes.len()];
        let mut to_visit = roots;
        while let Some(node) = to_visit.pop() {
            if is_reached[node] {
                continue;
            }
            is_reached[node] = true;
            for edge in &self.nodes[node].edges {
                if is_followed(edge.form) {
                    to_visit.push(edge.to);
                }
            }
        }
        is_reached
    }

    /// Returns whether a graph node is built at start-up even if nothing resolves it. That is true of a service marked
    /// `.eager()`. It is also true of an existing value that was registered with create or dispose hooks, so that those
    /// hooks always run.
    pub fn is_eager(&self, node: usize) -> bool {
        // An existing value exists whether or not it is resolved, so its hooks must run. The decorators of such a value
        // are still built only when the value is resolved.
        let descriptor = self.descriptor(node);
        let is_ready = descriptor.kind == Kind::Instance && self.nodes[node].decoration.is_none();
        let has_hooks = descriptor.hooks.create + descriptor.hooks.dispose > 0;
        // The hooks of an inherited instance belong to the container that it was first registered in.
        descriptor.eager || (is_ready && has_hooks && !descriptor.is_inherited)
    }

    /// Returns whether any service is built at start-up even if nothing resolves it.
    pub fn has_eager(&self) -> bool {
        (0..self.nodes.len()).any(|node| self.is_eager(node))
    }

    /// Returns the dependency graph with its edges reversed, so that they lead from each node to its dependents.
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
