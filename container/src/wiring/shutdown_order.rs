//! Computes the order in which instances are disposed and background tasks are stopped.
//!
//! An instance should be disposed before its dependencies. Disposing the newest instance first usually achieves that,
//! because dependencies are built first. But a handle such as `Lazy` can build a dependency later. So these rules
//! apply, to tasks as well as to instances:
//!
//! 1. If A uses B through a handle, directly or by way of other dependencies, then A is disposed before B.
//! 2. Otherwise the newest instance is disposed first. That includes services that use each other in a cycle, which
//!    rule 1 cannot order.

use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::passes::{strongly_connected_components, successors_first};

/// A dependency of a service: the dependency's graph node, and whether the service reaches the dependency through a
/// handle such as `Lazy`, which may build the dependency later.
pub(crate) type DependencyEdge = (usize, bool);

/// Returns the order in which to dispose instances or stop their background tasks, so that each instance goes before
/// its dependencies.
///
/// `instances` lists the instances, oldest first, and represents each by the graph node of its service. The result is a
/// list of indexes into `instances`.
///
/// The callback `edges` returns the dependencies of a graph node. Each comes with a `bool` that is true if the
/// dependency is taken through a handle such as `Lazy`. Such a dependency may be newer than its dependent, so it is
/// explicitly ordered after the dependent. Otherwise the newest instance goes first.
pub(crate) fn dependents_first(
    instances: &[usize],
    edges: &mut dyn FnMut(usize) -> Vec<DependencyEdge>,
) -> Vec<usize> {
    let successors = precedence_graph(instances, edges);
    let count = successors.len();
    // The services of a cycle form one component, within which only age decides. Each of them is then still disposed
    // before the dependencies that it takes without a handle, because those dependencies are older.
    let components = components_of(&successors);
    let later_components = |vertex: usize| {
        let components = &components;
        let targets = successors[vertex].iter().map(|&successor| components[successor]);
        targets.filter(move |&component| component != components[vertex])
    };

    // Sort the components topologically. A component is ready once every component with an edge to it is done.
    let mut members = vec![Vec::new(); count];
    let mut blocking_edges = vec![0_usize; count];
    for vertex in 0..count {
        members[components[vertex]].push(vertex);
        for later in later_components(vertex) {
            blocking_edges[later] += 1;
        }
    }
    let mut remaining_members: Vec<_> = members.iter().map(Vec::len).collect();

    // The heap returns the highest vertex, which among instances is the newest. The vertices that are not
    // instances have even higher numbers, so they never delay an instance that is ready.
    let mut ready: BinaryHeap<_> =
        (0..count).filter(|&vertex| blocking_edges[components[vertex]] == 0).collect();
    let mut order = Vec::with_capacity(instances.len());
    while let Some(vertex) = ready.pop() {
        if vertex < instances.len() {
            order.push(vertex);
        }
        let component = components[vertex];
        remaining_members[component] -= 1;
        if remaining_members[component] > 0 {
            continue;
        }
        for &member in &members[component] {
            for later in later_components(member) {
                blocking_edges[later] -= 1;
                if blocking_edges[later] == 0 {
                    ready.extend(&members[later]);
                }
            }
        }
    }
    order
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

/// Returns a graph, as an adjacency list, that says which instances must be shut down before which others. If a path
/// leads from instance A to instance B, then A must be shut down first.
///
/// The parameter `instances` has one element for each instance, which is the id of that instance's service. Vertex `i`
/// of the result stands for the instance at position `i`. The callback `edges` returns the dependencies of a service.
fn precedence_graph(
    instances: &[usize],
    edges: &mut dyn FnMut(usize) -> Vec<DependencyEdge>,
) -> Vec<Vec<usize>> {
    // The vertices after the instances are the instances' services and their dependencies, at any depth. A service can
    // have two vertices: one for paths that pass through a handle such as `Lazy`, and one for paths that do not.
    let mut instances_of_node = FxHashMap::<usize, Vec<usize>>::default();
    for (position, &node) in instances.iter().enumerate() {
        instances_of_node.entry(node).or_default().push(position);
    }

    // `discovered[i]` is the vertex `instances.len() + i`. The list is also the queue of the search.
    let mut discovered = Vec::new();
    // These maps lead from a node to its vertex, for the paths without and with a handle.
    let mut direct_vertices = FxHashMap::default();
    let mut vertices_behind_handles = FxHashMap::default();
    let mut vertex_of = |reached: DependencyEdge, discovered: &mut Vec<DependencyEdge>| {
        let (node, is_behind_handle) = reached;
        let vertices =
            if is_behind_handle { &mut vertices_behind_handles } else { &mut direct_vertices };
        *vertices.entry(node).or_insert_with(|| {
            discovered.push(reached);
            instances.len() + discovered.len() - 1
        })
    };

    let mut successors = Vec::with_capacity(instances.len());
    for &node in instances {
        successors.push(vec![vertex_of((node, false), &mut discovered)]);
    }
    while let Some(&(node, is_behind_handle)) = discovered.get(successors.len() - instances.len()) {
        let mut next = Vec::new();
        for (dependency, is_handle) in edges(node) {
            next.push(vertex_of((dependency, is_behind_handle || is_handle), &mut discovered));
        }
        // An instance that is reached without a handle is older than its dependent, so age already orders it.
        if is_behind_handle {
            next.extend(instances_of_node.get(&node).map_or(&[][..], Vec::as_slice));
        }
        successors.push(next);
    }
    successors
}
