//! The dependency graph: which services are registered, and which service depends on which.
//!
//! Get a [`Graph`] from [`Container::graph`](crate::Container::graph) or [`Builder::graph`](crate::Builder::graph). You
//! can inspect the graph in a test, print it as a text tree, or draw it with Graphviz or Mermaid.

mod construction;
mod dot;
mod labels;
mod mermaid;
mod tree;

use std::panic::Location;

use crate::error::Error;
use crate::lifetime::Lifetime;
pub use crate::registrations::Form;
pub use crate::wiring::Advice;

/// The services of a container or builder, and the dependencies between those services.
///
/// [`Container::graph`](crate::Container::graph) and [`Builder::graph`](crate::Builder::graph) return a graph. A
/// builder has a graph even if `build` would fail, and that graph shows the [problems](Self::problems).
///
/// `Display` writes the graph as a text tree. The same registrations always produce the same drawings, but the layout
/// of the drawings may change between releases.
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

/// A vertex of the dependency [`Graph`]. A node is a registration, the decorators around one registration, or a
/// dependency that is missing or ambiguous.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Node {
    /// The service's type, followed by the registration's name if it has one, written as in error messages.
    pub title: String,
    /// The name by which `resolve_named` finds the service, or `None` if the service has no name.
    pub name: Option<String>,
    /// The names of the types that the service can be resolved as, such as `dyn Mailer`, apart from its own type.
    pub implements: Vec<String>,
    /// The way in which the service's instances are obtained, such as from a constructor or from a value that was
    /// passed to the builder.
    pub kind: NodeKind,
    /// The service's lifetime, or `None` if this node is a missing or ambiguous dependency.
    pub lifetime: Option<Lifetime>,
    /// The source location of the call that registered the service, or `None` if this node is a missing or ambiguous
    /// dependency.
    pub location: Option<&'static Location<'static>>,
    /// Whether the service may have dependencies that the graph does not show. That is so if the service is built by a
    /// [delegate](crate::Builder::delegate), or takes a [`ScopeFactory`](crate::ScopeFactory) without a type parameter.
    pub has_undeclared_dependencies: bool,
    /// Whether the service's constructor takes a run-time argument.
    pub takes_argument: bool,
    /// Whether the service has a background [task](crate::Registration::task).
    pub has_task: bool,
    /// Whether the application has declared that it resolves this service, for example with
    /// [`require`](crate::Builder::require).
    pub is_required: bool,
    /// Whether this node is involved in any of the graph's [problems](Graph::problems).
    pub has_problem: bool,
}

/// The way in which a [`Node`]'s service is obtained, such as from a constructor. Two variants instead mark a
/// dependency that is missing or ambiguous.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NodeKind {
    /// The service is built by a sync constructor, which may return a `Result`.
    Constructor,
    /// The service is built by an async constructor.
    Async,
    /// The service is built by a sync constructor that takes a run-time argument.
    Factory,
    /// The service is built by a [delegate](crate::Builder::delegate), a closure that resolves its dependencies at run
    /// time. The graph has no edges for those dependencies.
    Delegate,
    /// The service is an existing value that was passed to the builder.
    Instance,
    /// The service is a value that the application [provides](crate::Scope::provide) to each scope.
    ScopeInput,
    /// The node stands for all the decorators that wrap another node.
    Decorators,
    /// The node stands for a dependency that is not registered.
    Missing,
    /// The node stands for a dependency that matches several registrations, none of which is the default.
    Ambiguous,
}

/// A dependency of one [`Node`] of the [`Graph`] on another node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edge {
    /// The service that has the dependency, as an index into [`Graph::nodes`].
    pub from: usize,
    /// The service that is depended on, as an index into [`Graph::nodes`].
    pub to: usize,
    /// The way in which the constructor takes the dependency, such as `Arc<T>` or `Lazy<T>`.
    pub form: Form,
    /// Whether this edge is involved in any of the graph's [problems](Graph::problems).
    pub has_problem: bool,
}

impl Graph {
    /// Returns the graph's nodes: first the registrations in their order, then the decorators, and then the missing and
    /// ambiguous dependencies.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Mailer;
    /// struct Signup(Arc<Mailer>);
    ///
    /// let mut services = Container::builder();
    /// services.register(Signup);
    /// services.register(|| Mailer).singleton();
    ///
    /// let graph = services.graph();
    /// let titles: Vec<_> = graph.nodes().iter().map(|node| &node.title).collect();
    /// assert_eq!(titles, ["Signup", "Mailer"]);
    /// ```
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// Returns the dependencies between the nodes, sorted by the index of the node that has the dependency.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Mailer;
    /// struct Signup(Arc<Mailer>);
    ///
    /// let mut services = Container::builder();
    /// services.register(Signup);
    /// services.register(|| Mailer).singleton();
    ///
    /// let graph = services.graph();
    /// let edge = &graph.edges()[0];
    /// assert_eq!(graph.nodes()[edge.from].title, "Signup");
    /// assert_eq!(graph.nodes()[edge.to].title, "Mailer");
    /// ```
    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }

    /// Returns the mistakes in the registrations that would make [`build`](crate::Builder::build) fail.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// struct Mailer;
    /// struct Signup(Arc<Mailer>);
    ///
    /// let mut services = Container::builder();
    /// services.register(Signup);
    ///
    /// // `Mailer` is not registered.
    /// let graph = services.graph();
    /// assert_eq!(graph.problems()[0].kind(), container::ErrorKind::Missing);
    /// ```
    pub fn problems(&self) -> &[Error] {
        &self.problems
    }

    /// Returns the warnings: the registrations that are legal, but are nearly always a mistake.
    ///
    /// `build` logs each warning. If the builder is [strict](crate::Builder::strict), this list is empty, because the
    /// warnings are among the [problems](Self::problems) instead.
    ///
    /// ```
    /// # use container::Container;
    /// struct Pool;
    ///
    /// let mut services = Container::builder();
    /// // This registers the future as a service. `register_async` would await it.
    /// services.register(|| async { Pool });
    ///
    /// let graph = services.graph();
    /// assert!(graph.problems().is_empty());
    /// assert_eq!(graph.warnings().len(), 1);
    /// ```
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }

    /// Returns advice about registrations and dependencies that look like mistakes, but may be intended.
    ///
    /// For example, the constructor of a plug-in returns `Arc<Plugin>` instead of `Plugin`. A service is registered
    /// under its constructor's return type, so this plug-in is silently left out when another service asks for all the
    /// `Plugin`s.
    ///
    /// Advice is never logged and never fails a build. Later releases may add more kinds of advice.
    ///
    /// ```
    /// # use container::Container;
    /// struct Server;
    /// struct LegacyExporter;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Server);
    /// services.register(|| LegacyExporter);
    /// services.require::<Server>();
    ///
    /// // Nothing that the application requires uses `LegacyExporter`.
    /// let graph = services.graph();
    /// assert!(graph.advice()[0].to_string().contains("LegacyExporter"));
    /// ```
    pub fn advice(&self) -> &[Advice] {
        &self.advice
    }
}
