//! The order in which instances are disposed and tasks are stopped.
//!
//! Newest first would do if every dependency were older than its dependent. Only a handle can lead
//! to something newer. So an instance goes before all that lies behind the handles that it holds,
//! itself or through its direct dependencies, and otherwise the newest goes first. Within a loop,
//! age alone decides, which puts a direct holder before what it holds.

use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::passes::{strongly_connected_components, successors_first};

/// A node of the wiring, and whether a handle lies on the way to it.
pub(crate) type Reached = (usize, bool);

/// Takes the node of each instance, oldest first, and gives their positions in the order to end
/// them. `edges` gives a node's dependencies, and whether each is taken through a handle.
pub(crate) fn dependents_first(
    instances: &[usize],
    edges: &mut dyn FnMut(usize) -> Vec<Reached>,
) -> Vec<usize> {
    let successors = precedence(instances, edges);
    let count = successors.len();
    let components = components_of(&successors);

    // A component is free once all the vertices of those before it have ended.
    let (mut members, mut blockers) = (vec![Vec::new(); count], vec![0_usize; count]);
    let outside = |from: usize| {
        let components = &components;
        successors[from].iter().map(|&to| components[to]).filter(move |&it| it != components[from])
    };
    for vertex in 0..count {
        members[components[vertex]].push(vertex);
        outside(vertex).for_each(|later| blockers[later] += 1);
    }
    let mut unfinished: Vec<_> = members.iter().map(Vec::len).collect();
    // The other vertices have higher numbers than the instances, so they end as soon as they can.
    let mut free: BinaryHeap<_> = (0..count).filter(|&it| blockers[components[it]] == 0).collect();
    let mut ended = Vec::with_capacity(instances.len());
    while let Some(vertex) = free.pop() {
        ended.extend((vertex < instances.len()).then_some(vertex));
        unfinished[components[vertex]] -= 1;
        if unfinished[components[vertex]] == 0 {
            for &member in &members[components[vertex]] {
                for later in outside(member) {
                    blockers[later] -= 1;
                    if blockers[later] == 0 {
                        free.extend(&members[later]);
                    }
                }
            }
        }
    }
    ended
}

/// Maps each vertex of a graph to the vertex that represents its strongly connected component.
/// Two vertices are in the same component if they are on a cycle together.
pub(crate) fn components_of(successors: &[Vec<usize>]) -> Vec<usize> {
    let mut predecessors = vec![Vec::new(); successors.len()];
    for (from, targets) in successors.iter().enumerate() {
        for &to in targets {
            predecessors[to].push(from);
        }
    }
    let order = successors_first(successors.len(), |vertex| successors[vertex].iter().copied());
    strongly_connected_components(&order, |vertex| predecessors[vertex].iter().copied())
}

/// What must end after each vertex. The vertices are the instances, then the nodes that they reach.
fn precedence(
    instances: &[usize],
    edges: &mut dyn FnMut(usize) -> Vec<Reached>,
) -> Vec<Vec<usize>> {
    let mut instances_of = FxHashMap::<usize, Vec<usize>>::default();
    for (position, &node) in instances.iter().enumerate() {
        instances_of.entry(node).or_default().push(position);
    }
    let (mut numbers, mut reached) = (FxHashMap::default(), Vec::new());
    let mut number = |it: Reached, reached: &mut Vec<Reached>| {
        *numbers.entry(it).or_insert_with(|| {
            reached.push(it);
            instances.len() + reached.len() - 1
        })
    };
    let mut successors: Vec<_> =
        instances.iter().map(|&node| vec![number((node, false), &mut reached)]).collect();
    while let Some(&(node, is_behind_handle)) = reached.get(successors.len() - instances.len()) {
        let next =
            edges(node).into_iter().map(|(to, is_handle)| (to, is_behind_handle || is_handle));
        let mut next: Vec<_> = next.map(|it| number(it, &mut reached)).collect();
        if is_behind_handle {
            next.extend(instances_of.get(&node).map_or(&[][..], Vec::as_slice));
        }
        successors.push(next);
    }
    successors
}
