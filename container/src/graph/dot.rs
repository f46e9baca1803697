use super::{Graph, NodeKind};

impl Graph {
    /// The graph in Graphviz's DOT language. Each lifetime has its own colour, handles are dashed
    /// edges, delegates have a dashed border, and problems are red.
    pub fn to_dot(&self) -> String {
        let red =
            |has_problem| if has_problem { ", color=red, fontcolor=red, penwidth=2" } else { "" };
        let mut dot = String::from(
            "digraph services {\n  rankdir=LR; bgcolor=white;\n  \
             node [shape=box, fontname=Helvetica, fontsize=11, margin=\"0.16,0.08\"];\n  \
             edge [fontname=Helvetica, fontsize=10];\n",
        );
        for (index, node) in self.nodes.iter().enumerate() {
            let (label, fill) = (node.lines(escape, "\\n"), node.fill());
            let border = if node.kind == NodeKind::Delegate { ",dashed" } else { "" };
            let red = red(node.has_problem);
            dot += &format!(
                "  n{index} [label=\"{label}\", style=\"rounded,filled{border}\", fillcolor=\"{fill}\"{red}];\n"
            );
        }
        for edge in &self.edges {
            let style = if edge.form.is_deferred() { "dashed" } else { "solid" };
            let (label, red) = (edge.caption().unwrap_or_default(), red(edge.has_problem));
            dot += &format!(
                "  n{} -> n{} [label=\"{label}\", style={style}{red}];\n",
                edge.from, edge.to
            );
        }
        dot + "}\n"
    }
}

/// Graphviz reads backslash escapes and HTML entities even inside quotes.
fn escape(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
