use super::{Graph, NodeKind};

impl Graph {
    /// The graph as a Mermaid flowchart, styled like [`to_dot`](Self::to_dot). By default, Mermaid
    /// refuses more than 50,000 characters or 500 edges; raise its `maxTextSize` and `maxEdges`.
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
/// Mermaid looks for icons, formulas, line breaks and its own placeholders once more after it has
/// decoded those, so an invisible tag follows each character that could begin one.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for c in text.chars() {
        let code = u32::from(c);
        match c {
            ':' | '$' | '\\' | 'ﬂ' | '¶' => escaped += &format!("#{code};<wbr>"),
            // Any line with this word and a space in it is taken for a statement.
            ' ' if !escaped.ends_with("direction") => escaped.push(c),
            _ if c.is_alphanumeric() || ",-".contains(c) => escaped.push(c),
            _ => escaped += &format!("#{code};"),
        }
    }
    escaped
}
