//! Implements `Display` for `Graph`, which prints the dependency graph as a text tree.

use std::collections::VecDeque;
use std::fmt;

use super::{Edge, Graph};

/// The deepest level of indentation in the text tree. A deeper branch continues as a separate tree, so that the length
/// of the text stays proportional to the size of the graph.
const MAX_INDENT: usize = 16;

/// Writes the graph as text: a tree for each service that nothing depends on, and then the problems.
///
/// The dependencies of each service are listed only once. `!!` marks a service that is involved in a problem.
impl fmt::Display for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut has_dependents = vec![false; self.nodes.len()];
        for edge in &self.edges {
            has_dependents[edge.to] = true;
        }
        let (dependencies, roots): (Vec<_>, Vec<_>) =
            (0..self.nodes.len()).partition(|&node| has_dependents[node]);

        // The nodes with dependents are queued too, because a cycle may be unreachable from every root.
        let pending = roots.into_iter().chain(dependencies).collect();
        let is_listed = vec![false; self.nodes.len()];
        let mut writer = TreeWriter { graph: self, is_listed, pending };
        while let Some(root) = writer.pending.pop_front() {
            if !writer.is_listed[root] {
                writer.write(f, root, &mut Vec::new())?;
            }
        }
        for problem in &self.problems {
            writeln!(f, "\n{problem}")?;
        }
        Ok(())
    }
}

/// Writes a graph as text trees, and remembers which nodes it has already written.
struct TreeWriter<'a> {
    graph: &'a Graph,
    /// For each node, whether the node has been written together with its dependencies.
    is_listed: Vec<bool>,
    /// The queue of nodes that are waiting to be written as the root of a text tree. A queued node is skipped if an
    /// earlier tree has already shown that node and its dependencies.
    pending: VecDeque<usize>,
}

impl<'a> TreeWriter<'a> {
    /// Writes the node at `index` as a line of the text tree, and writes the node's dependencies below that line.
    /// `indent` is the prefix of the dependencies' lines. The prefix has one string for each ancestor of the node:
    /// either a vertical bar or blank space.
    fn write(
        &mut self,
        f: &mut fmt::Formatter<'_>,
        index: usize,
        indent: &mut Vec<&str>,
    ) -> fmt::Result {
        let node = &self.graph.nodes[index];
        f.write_str(&node.title)?;
        if let Some(traits) = node.traits_label() {
            write!(f, " {traits}")?;
        }
        write!(f, " [{}]", node.properties_label())?;
        if node.has_problem {
            f.write_str(" !!")?;
        }

        let edges = self.edges_from(index);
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
            let is_last = position + 1 == edges.len();
            let corner = if is_last { '└' } else { '├' };
            let line = if edge.form.is_deferred() { '╌' } else { '─' };
            write!(f, "{}{corner}{line} ", indent.concat())?;
            if let Some(label) = edge.label() {
                write!(f, "{label}: ")?;
            }
            indent.push(if is_last { "   " } else { "│  " });
            self.write(f, edge.to, indent)?;
            indent.pop();
        }
        Ok(())
    }

    /// Returns the edges from `node` to its dependencies. The edges are sorted by `from`, so a binary search finds
    /// them.
    fn edges_from(&self, node: usize) -> &'a [Edge] {
        let edges = &self.graph.edges;
        let start = edges.partition_point(|edge| edge.from < node);
        let end = edges.partition_point(|edge| edge.from <= node);
        &edges[start..end]
    }
}
