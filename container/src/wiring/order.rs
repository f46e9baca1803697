//! Sorts the graph into building order, and finds what has none: cycles, and chains too long for
//! the stack. Nothing here recurses, since the graph may be arbitrarily deep.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::passes::{strongly_connected_components, successors_first};
use super::{Dependents, Findings, Wiring};
use crate::error::text::{MAX_DEPTH, cycle, too_deep};

pub(super) fn check(
    wiring: &Wiring,
    dependents: &Dependents,
    findings: &mut Findings,
) -> Vec<usize> {
    let order = successors_first(wiring.nodes.len(), |node| wiring.direct(node));
    // A component is one mistake, however many loops it has.
    let components = strongly_connected_components(&order, |node| {
        dependents[node].iter().filter(|it| !it.form.is_deferred()).map(|it| it.to)
    });
    let mut reported = vec![false; order.len()];
    for start in 0..order.len() {
        if std::mem::replace(&mut reported[components[start]], true) {
            continue;
        }
        if let Some(path) = shortest_cycle(wiring, &components, start) {
            let members = &path[..path.len() - 1];
            let members: Vec<_> =
                members.iter().map(|&it| (wiring.title(it), wiring.label(it))).collect();
            findings.report_path(cycle(&members).help(wiring.how_to_break_cycle(&path)), &path);
        }
    }
    check_depth(wiring, &order, &components, findings);
    order
}

/// A path from `start` back to `start`, with both ends.
fn shortest_cycle(wiring: &Wiring, components: &[usize], start: usize) -> Option<Vec<usize>> {
    let mut came_from = FxHashMap::default();
    let mut queue = VecDeque::new();
    let mut node = start;
    while !wiring.direct(node).any(|next| next == start) {
        for next in wiring.direct(node).filter(|&next| components[next] == components[start]) {
            came_from.entry(next).or_insert_with(|| {
                queue.push_back(next);
                node
            });
        }
        node = queue.pop_front()?;
    }
    let mut path = vec![start];
    path.extend(std::iter::successors(Some(node), |node| came_from.get(node).copied()));
    path.reverse();
    Some(path)
}

fn check_depth(wiring: &Wiring, order: &[usize], components: &[usize], findings: &mut Findings) {
    #[derive(Clone, Copy, Default)]
    struct Chain {
        length: usize,
        next: Option<usize>,
        last: usize,
    }
    let mut longest = vec![Chain::default(); order.len()];
    let mut reported = FxHashSet::default();
    for &node in order {
        let mut chain = Chain { length: 1, next: None, last: node };
        for next in wiring.direct(node).filter(|&next| components[next] != components[node]) {
            // Decorators and the service inside them count as one.
            let length = longest[next].length + usize::from(wiring.nodes[node].entry != next);
            if length > chain.length {
                chain = Chain { length, next: Some(next), last: longest[next].last };
            }
        }
        longest[node] = chain;
        if chain.length > MAX_DEPTH && reported.insert(chain.last) {
            let path: Vec<_> =
                std::iter::successors(Some(node), |&node| longest[node].next).collect();
            findings.report_path(too_deep(path.iter().map(|&node| wiring.label(node))), &path);
        }
    }
}
