use super::{Graph, NodeKind};

impl Graph {
    /// The graph as a Mermaid flowchart, styled like [`to_dot`](Self::to_dot).
    pub fn to_mermaid(&self) -> String {
        let mut chart = String::from("flowchart LR\n");
        for (index, node) in self.nodes.iter().enumerate() {
            let ink = if node.has_problem {
                "stroke:red,stroke-width:2px,color:red"
            } else {
                "stroke:black,color:black"
            };
            let border = if node.kind == NodeKind::Delegate { ",stroke-dasharray:4" } else { "" };
            chart += &format!("  n{index}(\"{}\")\n", node.lines(escape, "<br>"));
            chart += &format!("  style n{index} fill:{},{ink}{border}\n", node.fill());
        }
        for (index, edge) in self.edges.iter().enumerate() {
            let arrow = if edge.form.is_deferred() { "-.->" } else { "-->" };
            let label = edge.caption().map(|caption| format!("|{caption}|")).unwrap_or_default();
            chart += &format!("  n{} {arrow}{label} n{}\n", edge.from, edge.to);
            if edge.has_problem {
                chart += &format!("  linkStyle {index} stroke:red,stroke-width:2px\n");
            }
        }
        chart
    }
}

/// A label is read as Mermaid, Markdown and HTML in turn, so all but plain text becomes an entity.
fn escape(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || " ,-".contains(c);
    text.chars()
        .map(|c| if is_plain(c) { c.to_string() } else { format!("#{};", u32::from(c)) })
        .collect()
}
