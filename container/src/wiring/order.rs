//! Sorts the dependency graph into construction order, and reports cycles and dependency chains that are
//! too long for the stack. No function here recurses, because the graph may be arbitrarily deep.

use std::collections::{VecDeque, hash_map};

use rustc_hash::FxHashMap;

use super::passes::{strongly_connected_components, successors_first};
use super::{Dependents, Findings, Wiring};
use crate::error::text::{MAX_DEPTH, cycle, too_deep};

/// Returns all nodes of the graph in construction order, so that each node follows the dependencies that must be built
/// before it. Adds a problem to `findings` for each cycle, and for each chain of dependencies that is too long for the
/// stack.
pub(super) fn check(
    wiring: &Wiring,
    dependents: &Dependents,
    findings: &mut Findings,
) -> Vec<usize> {
    let order = successors_first(wiring.nodes.len(), |node| wiring.direct(node));
    let components = strongly_connected_components(&order, |node| {
        dependents[node].iter().filter(|edge| !edge.form.is_deferred()).map(|edge| edge.to)
    });
    // A strongly connected component is reported as one problem, however many cycles it contains.
    let mut is_checked = vec![false; order.len()];
    for (start, &component) in components.iter().enumerate() {
        if is_checked[component] {
            continue;
        }
        is_checked[component] = true;
        if let Some(path) = shortest_cycle(wiring, &components, start) {
            let members = &path[..path.len() - 1];
            let members: Vec<_> =
                members.iter().map(|&node| (wiring.title(node), wiring.label(node))).collect();
            findings.report_path(cycle(&members).help(wiring.how_to_break_cycle(&path)), &path);
        }
    }
    check_depth(wiring, &order, &components, findings);
    order
}

/// Returns the shortest dependency cycle through `start`, or `None` if there is none. The path begins and
/// ends with `start`. `components` maps each node to its strongly connected component.
fn shortest_cycle(wiring: &Wiring, components: &[usize], start: usize) -> Option<Vec<usize>> {
    // Search breadth first, within the component, until a node depends on `start`.
    let mut came_from = FxHashMap::default();
    let mut queue = VecDeque::new();
    let mut node = start;
    while !wiring.direct(node).any(|next| next == start) {
        for next in wiring.direct(node).filter(|&next| components[next] == components[start]) {
            if let hash_map::Entry::Vacant(unvisited) = came_from.entry(next) {
                unvisited.insert(node);
                queue.push_back(next);
            }
        }
        node = queue.pop_front()?;
    }
    // Follow the search backwards from that node to `start`.
    let mut path = vec![start];
    path.extend(std::iter::successors(Some(node), |node| came_from.get(node).copied()));
    path.reverse();
    Some(path)
}

/// The longest chain of dependencies that starts at one graph node, which shows how deeply constructors will nest. A
/// dependency that is built later, such as a `Lazy`, does not extend the chain.
#[derive(Clone, Copy, Default)]
struct Chain {
    /// The number of services in the longest dependency chain that starts at a graph node.
    length: usize,
    /// The direct dependency through which a node's longest dependency chain continues, or `None` if the chain ends at
    /// the node. The error for a chain that is too deep follows this field from node to node to list the services.
    next: Option<usize>,
    /// The graph node at which a dependency chain ends. Overlong chains that end at the same node are reported only
    /// once.
    last: usize,
}

/// Reports each chain of direct dependencies that is longer than [`MAX_DEPTH`], because constructing the chain
/// could overflow the stack. Chains that end at the same node are reported once.
fn check_depth(wiring: &Wiring, order: &[usize], components: &[usize], findings: &mut Findings) {
    let mut longest = vec![Chain::default(); order.len()];
    let mut is_reported_end = vec![false; order.len()];
    for &node in order {
        let mut chain = Chain { length: 1, next: None, last: node };
        // An edge within a component is part of a cycle, which is reported separately.
        for next in wiring.direct(node).filter(|&next| components[next] != components[node]) {
            // Decorators and the service inside them count as one service.
            let is_wrapped_service = wiring.nodes[node].descriptor == next;
            let length = longest[next].length + usize::from(!is_wrapped_service);
            if length > chain.length {
                chain = Chain { length, next: Some(next), last: longest[next].last };
            }
        }
        longest[node] = chain;
        if chain.length > MAX_DEPTH && !is_reported_end[chain.last] {
            is_reported_end[chain.last] = true;
            let path: Vec<_> =
                std::iter::successors(Some(node), |&node| longest[node].next).collect();
            findings.report_path(too_deep(path.iter().map(|&node| wiring.label(node))), &path);
        }
    }
}
