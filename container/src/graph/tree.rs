use std::collections::VecDeque;
use std::fmt;

use super::{Edge, Graph};

/// A branch this deep goes on as a tree of its own, so that the text stays linear in the graph.
const MAX_INDENT: usize = 16;

/// A tree for each service that nothing depends on, and then the problems. A service's
/// dependencies are listed once; `!!` marks a problem.
impl fmt::Display for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut is_needed = vec![false; self.nodes.len()];
        self.edges.iter().for_each(|edge| is_needed[edge.to] = true);
        let (needed, tops): (Vec<_>, Vec<_>) =
            (0..self.nodes.len()).partition(|&node| is_needed[node]);

        // The needed ones come last, for cycles that no top leads to.
        let pending = tops.into_iter().chain(needed).collect();
        let mut tree = Tree { graph: self, is_listed: vec![false; self.nodes.len()], pending };
        while let Some(top) = tree.pending.pop_front() {
            if !tree.is_listed[top] {
                tree.write(f, top, &mut Vec::new())?;
            }
        }
        self.problems.iter().try_for_each(|problem| writeln!(f, "\n{problem}"))
    }
}

struct Tree<'a> {
    graph: &'a Graph,
    is_listed: Vec<bool>,
    pending: VecDeque<usize>,
}

impl<'a> Tree<'a> {
    fn write(
        &mut self,
        f: &mut fmt::Formatter<'_>,
        index: usize,
        indent: &mut Vec<&str>,
    ) -> fmt::Result {
        let (node, edges) = (&self.graph.nodes[index], self.edges_from(index));
        let (title, implements, tags) = node.caption();
        let implements = implements.map(|it| format!(" {it}")).unwrap_or_default();
        write!(f, "{title}{implements} [{tags}]{}", if node.has_problem { " !!" } else { "" })?;
        if !edges.is_empty() && self.is_listed[index] {
            return writeln!(f, " (see above)");
        }
        if !edges.is_empty() && indent.len() == MAX_INDENT {
            self.pending.push_front(index);
            return writeln!(f, " (see below)");
        }
        writeln!(f)?;
        self.is_listed[index] = true;
        for (position, edge) in edges.iter().enumerate() {
            let (corner, margin) =
                if position + 1 == edges.len() { ('└', "   ") } else { ('├', "│  ") };
            let line = if edge.form.is_deferred() { '╌' } else { '─' };
            let caption = edge.caption().map(|it| format!("{it}: ")).unwrap_or_default();
            write!(f, "{}{corner}{line} {caption}", indent.concat())?;
            indent.push(margin);
            self.write(f, edge.to, indent)?;
            indent.pop();
        }
        Ok(())
    }

    fn edges_from(&self, node: usize) -> &'a [Edge] {
        let edges = &self.graph.edges;
        &edges[edges.partition_point(|edge| edge.from < node)
            ..edges.partition_point(|edge| edge.from <= node)]
    }
}
