//! Sorts the graph into building order, and finds what has none: cycles, and chains too long for
//! the stack. Nothing here recurses, since the graph may be arbitrarily deep.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Dependents, Findings, Wiring};
use crate::error::text::{MAX_DEPTH, cycle, too_deep};

pub(super) fn check(
    wiring: &Wiring,
    dependents: &Dependents,
    findings: &mut Findings,
) -> Vec<usize> {
    let order = dependencies_first(wiring);
    let tangles = tangles(&order, dependents);
    let mut reported = vec![false; order.len()];
    for start in 0..order.len() {
        if !std::mem::replace(&mut reported[tangles[start]], true)
            && let Some(path) = shortest_cycle(wiring, &tangles, start)
        {
            let members = &path[..path.len() - 1];
            let members: Vec<_> =
                members.iter().map(|&it| (wiring.title(it), wiring.label(it))).collect();
            findings.report_path(cycle(&members).help("take one of them as Lazy<_>"), &path);
        }
    }
    check_depth(wiring, &order, &tangles, findings);
    order
}

fn dependencies_first(wiring: &Wiring) -> Vec<usize> {
    let mut order = Vec::with_capacity(wiring.nodes.len());
    let mut seen = vec![false; wiring.nodes.len()];
    let mut stack = Vec::new();
    for start in 0..wiring.nodes.len() {
        if !std::mem::replace(&mut seen[start], true) {
            stack.push((start, wiring.direct(start)));
        }
        while let Some((node, rest)) = stack.last_mut() {
            if let Some(next) = rest.find(|&next| !seen[next]) {
                seen[next] = true;
                stack.push((next, wiring.direct(next)));
            } else {
                order.push(*node);
                stack.pop();
            }
        }
    }
    order
}

/// For each node, one node that stands for all that need it and that it needs: its strongly
/// connected component, by Kosaraju's second pass. A tangle is one mistake however many loops it has.
fn tangles(order: &[usize], dependents: &Dependents) -> Vec<usize> {
    const UNSEEN: usize = usize::MAX;
    let mut tangles = vec![UNSEEN; order.len()];
    let mut stack = Vec::new();
    for &leader in order.iter().rev() {
        stack.push(leader);
        while let Some(node) = stack.pop() {
            if tangles[node] == UNSEEN {
                tangles[node] = leader;
                stack.extend(
                    dependents[node].iter().filter(|it| !it.form.is_deferred()).map(|it| it.to),
                );
            }
        }
    }
    tangles
}

/// A path from `start` back to `start`, with both ends.
fn shortest_cycle(wiring: &Wiring, tangles: &[usize], start: usize) -> Option<Vec<usize>> {
    let mut came_from = FxHashMap::default();
    let mut queue = VecDeque::new();
    let mut node = start;
    while !wiring.direct(node).any(|next| next == start) {
        for next in wiring.direct(node).filter(|&next| tangles[next] == tangles[start]) {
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

fn check_depth(wiring: &Wiring, order: &[usize], tangles: &[usize], findings: &mut Findings) {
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
        for next in wiring.direct(node).filter(|&next| tangles[next] != tangles[node]) {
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
