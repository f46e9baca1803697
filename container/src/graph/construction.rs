//! Converts the crate's internal dependency graph, `Wiring`, to the public [`Graph`].

use super::{Edge, Graph, Node, NodeKind};
use crate::registrations::Kind;
use crate::sorting::sort_by_number;
use crate::wiring::{Findings, Miss, Wiring};

impl Graph {
    /// Creates the public graph from the internal dependency graph `wiring`. `findings` has the problems that were
    /// found in `wiring`. The nodes and edges that are involved in those problems get `has_problem` set.
    pub(crate) fn new(wiring: &Wiring, findings: Findings) -> Self {
        let mut nodes: Vec<_> =
            (0..wiring.nodes.len()).map(|index| Node::new(wiring, index, &findings)).collect();
        let mut edges = Vec::new();
        for (from, node) in wiring.nodes.iter().enumerate() {
            for edge in &node.edges {
                let has_problem = findings.edges.contains(&(from, edge.to));
                nodes[from].has_problem |= has_problem;
                nodes[edge.to].has_problem |= has_problem;
                edges.push(Edge { from, to: edge.to, form: edge.form, has_problem });
            }
        }

        // A missing or ambiguous dependency has no node in the wiring, so it gets a node of its own here.
        for unmet in &findings.unmet {
            let to = nodes.len();
            for &(from, form, _) in &unmet.askers {
                edges.push(Edge { from, to, form, has_problem: true });
            }
            let is_ambiguous = unmet.miss == Miss::Ambiguous;
            nodes.push(Node {
                title: wiring.wanted(&unmet.key, unmet.name.as_deref()),
                name: unmet.name.as_deref().map(Into::into),
                implements: Vec::new(),
                kind: if is_ambiguous { NodeKind::Ambiguous } else { NodeKind::Missing },
                lifetime: None,
                location: None,
                has_undeclared_dependencies: false,
                takes_argument: false,
                has_task: false,
                is_required: !unmet.required_by.is_empty(),
                has_problem: true,
            });
        }

        sort_by_number(&mut edges, |edge| edge.from as u64);
        let Findings { problems, warnings, .. } = findings;
        Self { nodes, edges, problems, warnings, advice: wiring.advice() }
    }
}

impl Node {
    /// Creates the public description of the node at `index` in the internal dependency graph `wiring`.
    fn new(wiring: &Wiring, index: usize, findings: &Findings) -> Self {
        let node = &wiring.nodes[index];
        // A node of decorators shares the descriptor of the registration that it wraps. That registration's traits,
        // argument and tasks are shown only on the registration's own node.
        let descriptor = wiring.descriptor(index);
        let is_decorators = node.decoration.is_some();

        let mut implements = Vec::new();
        for binding in &descriptor.bindings {
            if !is_decorators && binding.key.service != descriptor.constructed.service {
                implements.push(wiring.type_name(binding.key.service));
            }
        }
        // A replacement without a name of its own takes the name of the binding that it replaced.
        let binding_name = descriptor.bindings.iter().find_map(|binding| binding.name.as_ref());
        let name = descriptor.name.as_ref().or(binding_name);
        let takes_argument =
            descriptor.kind == Kind::Factory || descriptor.constructed.takes_argument();

        Self {
            title: wiring.title(index),
            name: name.map(ToString::to_string),
            implements,
            kind: if is_decorators { NodeKind::Decorators } else { node_kind(descriptor.kind) },
            lifetime: Some(node.lifetime),
            location: Some(wiring.site(index)),
            has_undeclared_dependencies: wiring.has_undeclared_dependencies(index),
            takes_argument: takes_argument && !is_decorators,
            has_task: descriptor.hooks.tasks > 0 && !is_decorators,
            is_required: wiring.required.binary_search(&index).is_ok(),
            has_problem: findings.descriptors.contains(&descriptor.serial),
        }
    }
}

fn node_kind(kind: Kind) -> NodeKind {
    match kind {
        Kind::Function => NodeKind::Constructor,
        Kind::Async => NodeKind::Async,
        Kind::Factory => NodeKind::Factory,
        Kind::Delegate => NodeKind::Delegate,
        Kind::Instance => NodeKind::Instance,
        Kind::Input => NodeKind::ScopeInput,
    }
}
