//! The wiring as data, and its drawings.

mod dot;
mod mermaid;
mod tree;

use std::panic::Location;

use crate::error::Error;
use crate::lifetime::Lifetime;
pub use crate::registrations::Form;
use crate::registrations::Kind;
use crate::sorting::sort_by_number;
pub use crate::wiring::Advice;
use crate::wiring::{Findings, Miss, Wiring};

/// The services of a wiring and their dependencies, from [`Container::graph`](crate::Container::graph)
/// or, even when it is broken, [`Builder::graph`](crate::Builder::graph).
///
/// `Display` writes a text tree. The same wiring always gives the same drawings, but their layout
/// may change between releases.
///
/// ```
/// use container::{Container, Lazy};
///
/// struct Mailer;
/// struct Checkout {
///     mailer: Lazy<Mailer>,
/// }
///
/// let mut services = Container::builder();
/// services.register(|mailer| Checkout { mailer });
/// services.register(|| Mailer).singleton();
/// let graph = services.graph();
///
/// assert_eq!(graph.to_string(), "Checkout [transient]\n└╌ lazy: Mailer [singleton]\n");
/// assert!(graph.to_dot().starts_with("digraph"));
/// ```
#[derive(Debug)]
pub struct Graph {
    nodes: Vec<Node>,
    edges: Vec<Edge>,
    problems: Vec<Error>,
    warnings: Vec<Error>,
    advice: Vec<Advice>,
}

/// A registration, the decorators around one, or something needed and not there.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Node {
    /// The type that is built or wanted, with its name if it has one, as messages write it.
    pub title: String,
    /// The name that it answers to.
    pub name: Option<String>,
    /// The types that it is offered as, other than its own.
    pub implements: Vec<String>,
    /// Where its instances come from.
    pub kind: NodeKind,
    /// `None` for something that is not there.
    pub lifetime: Option<Lifetime>,
    /// Where it was registered. `None` for something that is not there.
    pub location: Option<&'static Location<'static>>,
    /// Whether the service may have dependencies that are not drawn: it is a delegate, or takes a
    /// [`ScopeFactory`](crate::ScopeFactory) without a type.
    pub has_undeclared_dependencies: bool,
    /// Whether the service's constructor takes a run-time argument.
    pub takes_argument: bool,
    /// Whether the service has a background [task](crate::Registration::task).
    pub has_task: bool,
    /// Whether application code [says](crate::Builder::require) that it resolves it.
    pub is_required: bool,
    /// Whether one of the [problems](Graph::problems) concerns it.
    pub has_problem: bool,
}

/// Where a [`Node`]'s instances come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NodeKind {
    /// A plain or fallible constructor.
    Constructor,
    /// An async constructor.
    Async,
    /// A sync constructor with a run-time argument.
    Factory,
    /// A delegate. Its dependencies are unseen, so it has no edges.
    Delegate,
    /// A ready value.
    Instance,
    /// A value that each scope is given.
    ScopeInput,
    /// The decorators around another node.
    Decorators,
    /// Nowhere: it is needed, but not registered.
    Missing,
    /// Nowhere: several registrations fit, and none is the default.
    Ambiguous,
}

/// One node's dependency on another.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edge {
    /// The dependent, as an index into [`Graph::nodes`].
    pub from: usize,
    /// The dependency, as an index into [`Graph::nodes`].
    pub to: usize,
    /// How the dependency is taken.
    pub form: Form,
    /// Whether this is part of one of the [problems](Graph::problems).
    pub has_problem: bool,
}

impl Graph {
    /// The registrations in order, then the decorators, then whatever is not there.
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// The dependencies, ordered by dependent.
    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }

    /// The wiring mistakes that `build` would report.
    pub fn problems(&self) -> &[Error] {
        &self.problems
    }

    /// Returns the warnings: the parts of the wiring that are legal, but nearly always a mistake.
    ///
    /// `build` logs each warning. In a [strict](crate::Builder::strict) wiring this list is empty, because the
    /// warnings are among the [problems](Self::problems) instead.
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }

    /// Returns the advice: the parts of the wiring that are often a mistake, but are sometimes intended.
    ///
    /// An example is a `Vec` of plug-ins that lacks a member, because that member's constructor returns an `Arc`.
    /// Advice is never logged and never fails a build. Later releases may add more kinds of advice.
    pub fn advice(&self) -> &[Advice] {
        &self.advice
    }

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
        for unmet in &findings.unmet {
            let to = nodes.len();
            edges.extend(unmet.askers.iter().map(|&(from, form, _)| Edge {
                from,
                to,
                form,
                has_problem: true,
            }));
            nodes.push(Node {
                title: wiring.wanted(&unmet.key, unmet.name.as_deref()),
                name: unmet.name.as_deref().map(Into::into),
                implements: Vec::new(),
                kind: if unmet.miss == Miss::Ambiguous {
                    NodeKind::Ambiguous
                } else {
                    NodeKind::Missing
                },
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
    fn new(wiring: &Wiring, index: usize, findings: &Findings) -> Self {
        let (node, descriptor) = (&wiring.nodes[index], wiring.descriptor(index));
        let bindings = descriptor.bindings.iter().map(|binding| binding.key.service);
        let bindings = bindings.filter(|&service| {
            service != descriptor.constructed.service && node.decoration.is_none()
        });
        let name = descriptor
            .name
            .as_ref()
            .or_else(|| descriptor.bindings.iter().find_map(|binding| binding.name.as_ref()));
        Self {
            title: wiring.title(index),
            name: name.map(ToString::to_string),
            implements: bindings.map(|service| wiring.type_name(service)).collect(),
            kind: match descriptor.kind {
                _ if node.decoration.is_some() => NodeKind::Decorators,
                Kind::Function => NodeKind::Constructor,
                Kind::Async => NodeKind::Async,
                Kind::Factory => NodeKind::Factory,
                Kind::Delegate => NodeKind::Delegate,
                Kind::Instance => NodeKind::Instance,
                Kind::Input => NodeKind::ScopeInput,
            },
            lifetime: Some(node.lifetime),
            location: Some(wiring.site(index)),
            has_undeclared_dependencies: wiring.has_undeclared_dependencies(index),
            takes_argument: node.decoration.is_none()
                && (descriptor.kind == Kind::Factory || descriptor.constructed.takes_argument()),
            has_task: descriptor.hooks.tasks > 0 && node.decoration.is_none(),
            is_required: wiring.required.binary_search(&index).is_ok(),
            has_problem: findings.descriptors.contains(&descriptor.serial),
        }
    }

    /// The node's title, the traits it is offered as if any, and its lifetime and kind.
    fn caption(&self) -> (&str, Option<String>, String) {
        let kind = match self.kind {
            NodeKind::Constructor | NodeKind::Factory | NodeKind::Decorators => None,
            NodeKind::Async => Some("async"),

            NodeKind::Delegate => Some("delegate"),
            NodeKind::Instance => Some("instance"),
            NodeKind::ScopeInput => Some("input"),
            NodeKind::Missing => Some("missing"),
            NodeKind::Ambiguous => Some("ambiguous"),
        };
        let tags: Vec<_> = self
            .lifetime
            .map(|it| it.to_string())
            .into_iter()
            .chain(
                kind.into_iter()
                    .chain(self.takes_argument.then_some("takes an argument"))
                    .chain(self.has_task.then_some("task"))
                    .chain(self.is_required.then_some("required"))
                    .chain(self.has_undeclared_dependencies.then_some("needs unseen"))
                    .map(Into::into),
            )
            .collect();
        let implements =
            (!self.implements.is_empty()).then(|| format!("as {}", self.implements.join(", ")));
        (&self.title, implements, tags.join(", "))
    }

    /// The caption as escaped lines.
    fn lines(&self, escape: fn(&str) -> String, line_break: &str) -> String {
        let (title, implements, tags) = self.caption();
        let lines = [Some(title), implements.as_deref(), Some(&tags)];
        lines.into_iter().flatten().map(escape).collect::<Vec<_>>().join(line_break)
    }

    fn fill(&self) -> &'static str {
        match self.lifetime {
            Some(Lifetime::Transient) => "#ffffff",
            Some(Lifetime::PerResolve) => "#e5e7eb",
            Some(Lifetime::Scoped) => "#d1fae5",
            Some(Lifetime::PerThread) => "#ede9fe",
            Some(Lifetime::Pooled { .. }) => "#fef3c7",
            Some(Lifetime::Singleton) => "#dbeafe",
            None => "#fee2e2",
        }
    }
}

impl Edge {
    fn caption(&self) -> Option<&'static str> {
        match self.form {
            Form::Required => None,
            Form::Borrowed => Some("borrows"),
            Form::Optional => Some("optional"),
            Form::All => Some("all"),
            Form::Lazy => Some("lazy"),
            Form::Factory => Some("factory"),
            Form::Named => Some("named"),
            Form::ScopeFactory => Some("scope factory"),
            Form::Decorated => Some("wraps"),
        }
    }
}
