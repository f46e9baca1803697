//! Implements `Graph::to_mermaid`, which draws the dependency graph as a Mermaid flowchart.

use super::{Graph, NodeKind};

impl Graph {
    /// Returns a drawing of the graph as a Mermaid flowchart.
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
    /// let chart = services.graph().to_mermaid();
    /// assert!(chart.starts_with("flowchart LR"));
    /// assert!(chart.contains("n0 --> n1"));
    /// ```
    ///
    /// By default, Mermaid refuses a chart with more than 50,000 characters or 500 edges. For a larger graph, raise
    /// Mermaid's settings `maxTextSize` and `maxEdges`.
    pub fn to_mermaid(&self) -> String {
        let mut chart = String::from("flowchart LR\n");
        for (index, node) in self.nodes.iter().enumerate() {
            let colours = if node.has_problem {
                "stroke:red,stroke-width:2px,color:red"
            } else {
                "stroke:black,color:black"
            };
            let border = if node.kind == NodeKind::Delegate { ",stroke-dasharray:4" } else { "" };
            chart += &format!("  n{index}(\"{}\")\n", node.box_label(escape, "<br>"));
            chart += &format!("  style n{index} fill:{},{colours}{border}\n", node.fill_colour());
        }
        for (index, edge) in self.edges.iter().enumerate() {
            let arrow = if edge.form.is_deferred() { "-.->" } else { "-->" };
            let label = edge.label().map(|label| format!("|{label}|")).unwrap_or_default();
            chart += &format!("  n{} {arrow}{label} n{}\n", edge.from, edge.to);
            if edge.has_problem {
                chart += &format!("  linkStyle {index} stroke:red,stroke-width:2px\n");
            }
        }
        chart
    }
}

/// Escapes `text` so that Mermaid shows it literally in a label.
fn escape(text: &str) -> String {
    // A label is parsed as Mermaid, then as Markdown, and then as HTML, so special characters are written as entities.
    // That is not always enough: Mermaid decodes the entities, and then searches the result for icons, formulas, line
    // breaks and its own placeholders. To break up those sequences, an invisible `<wbr>` tag follows each character
    // that could begin one.
    let mut escaped = String::new();
    for c in text.chars() {
        let code = u32::from(c);
        match c {
            ':' | '$' | '\\' | 'ﬂ' | '¶' => escaped += &format!("#{code};<wbr>"),
            // Mermaid parses any line that contains "direction " as a statement, so that space is escaped.
            ' ' if !escaped.ends_with("direction") => escaped.push(c),
            _ if c.is_alphanumeric() || ",-".contains(c) => escaped.push(c),
            _ => escaped += &format!("#{code};"),
        }
    }
    escaped
}
