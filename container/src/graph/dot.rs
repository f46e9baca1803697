//! Implements `Graph::to_dot`, which draws the dependency graph in the DOT language of Graphviz.

use super::{Graph, NodeKind};

impl Graph {
    /// Returns a drawing of the graph in the DOT language, which Graphviz renders with a command such as `dot -Tsvg`.
    ///
    /// Each lifetime has its own colour, and problems are red. A dependency that is resolved later, such as a `Lazy`,
    /// is a dashed edge. A service that is built by a [delegate](crate::Builder::delegate) has a dashed border.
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
    /// let dot = services.graph().to_dot();
    /// assert!(dot.starts_with("digraph services {"));
    /// assert!(dot.contains("n0 -> n1"));
    /// ```
    pub fn to_dot(&self) -> String {
        let mut dot = String::from(
            "digraph services {\n  rankdir=LR; bgcolor=white;\n  \
             node [shape=box, fontname=Helvetica, fontsize=11, margin=\"0.16,0.08\"];\n  \
             edge [fontname=Helvetica, fontsize=10];\n",
        );
        for (index, node) in self.nodes.iter().enumerate() {
            let label = node.box_label(escape, "\\n");
            let fill = node.fill_colour();
            let border = if node.kind == NodeKind::Delegate { ",dashed" } else { "" };
            let red = red_if(node.has_problem);
            dot += &format!(
                "  n{index} [label=\"{label}\", style=\"rounded,filled{border}\", fillcolor=\"{fill}\"{red}];\n"
            );
        }
        for edge in &self.edges {
            let style = if edge.form.is_deferred() { "dashed" } else { "solid" };
            let label = edge.label().unwrap_or_default();
            let red = red_if(edge.has_problem);
            dot += &format!(
                "  n{} -> n{} [label=\"{label}\", style={style}{red}];\n",
                edge.from, edge.to
            );
        }
        dot + "}\n"
    }
}

/// Returns the DOT attributes that draw a node or edge in red, or an empty string if there is no problem to show.
fn red_if(has_problem: bool) -> &'static str {
    if has_problem { ", color=red, fontcolor=red, penwidth=2" } else { "" }
}

/// Escapes `text` for a quoted DOT label. Graphviz interprets backslash escapes and HTML entities even inside quotes.
fn escape(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
