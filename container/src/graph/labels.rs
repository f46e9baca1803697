//! The labels and colours for drawing the dependency graph as a text tree, in Graphviz or in Mermaid.

use super::{Edge, Form, Node, NodeKind};
use crate::lifetime::Lifetime;

impl Node {
    /// Returns the list of the service's traits, such as `as dyn Mailer`, or `None` if the service has no traits.
    pub(super) fn traits_label(&self) -> Option<String> {
        if self.implements.is_empty() {
            return None;
        }
        Some(format!("as {}", self.implements.join(", ")))
    }

    /// Returns the node's lifetime and other properties as a list, such as `singleton, async, task`.
    pub(super) fn properties_label(&self) -> String {
        let lifetime = self.lifetime.map(|lifetime| lifetime.to_string());
        let kind = match self.kind {
            NodeKind::Constructor | NodeKind::Factory | NodeKind::Decorators => None,
            NodeKind::Async => Some("async"),
            NodeKind::Delegate => Some("delegate"),
            NodeKind::Instance => Some("instance"),
            NodeKind::ScopeInput => Some("input"),
            NodeKind::Missing => Some("missing"),
            NodeKind::Ambiguous => Some("ambiguous"),
        };
        let mut properties = Vec::new();
        properties.extend(lifetime.as_deref());
        properties.extend(kind);
        if self.takes_argument {
            properties.push("takes an argument");
        }
        if self.has_task {
            properties.push("task");
        }
        if self.is_required {
            properties.push("required");
        }
        if self.has_undeclared_dependencies {
            properties.push("needs unseen");
        }
        properties.join(", ")
    }

    /// Returns the text of the node's box in a diagram: its title, traits and properties, each escaped and on a line of
    /// its own.
    pub(super) fn box_label(&self, escape: fn(&str) -> String, line_break: &str) -> String {
        let mut lines = vec![escape(&self.title)];
        if let Some(traits) = self.traits_label() {
            lines.push(escape(&traits));
        }
        lines.push(escape(&self.properties_label()));
        lines.join(line_break)
    }

    /// Returns the background colour of the node's box in a diagram, which shows the service's lifetime.
    pub(super) fn fill_colour(&self) -> &'static str {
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
    /// Returns the text beside this edge in a drawing, or `None` for a plain `Arc<T>` dependency.
    pub(super) fn label(&self) -> Option<&'static str> {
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
