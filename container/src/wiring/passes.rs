//! Algorithms for any directed graph whose vertices are numbered from zero. They use explicit stacks in place
//! of recursion, so a deep graph cannot overflow the call stack.

/// Returns the vertices `0..count` in depth-first post-order. Each vertex follows all of its successors,
/// unless they are on a cycle together.
pub(super) fn successors_first<I: Iterator<Item = usize>>(
    count: usize,
    successors: impl Fn(usize) -> I,
) -> Vec<usize> {
    let mut order = Vec::with_capacity(count);
    let mut is_visited = vec![false; count];
    // Each frame is a vertex and an iterator over the successors that remain to be visited.
    let mut stack = Vec::new();
    for start in 0..count {
        if is_visited[start] {
            continue;
        }
        is_visited[start] = true;
        stack.push((start, successors(start)));
        while let Some((vertex, remaining)) = stack.last_mut() {
            if let Some(next) = remaining.find(|&next| !is_visited[next]) {
                is_visited[next] = true;
                stack.push((next, successors(next)));
            } else {
                order.push(*vertex);
                stack.pop();
            }
        }
    }
    order
}

/// Maps each vertex to the vertex that represents its strongly connected component. Two vertices are in the
/// same component if they are on a cycle together.
///
/// This is the second pass of Kosaraju's algorithm. `order` must be the result of [`successors_first`].
pub(super) fn strongly_connected_components<I: Iterator<Item = usize>>(
    order: &[usize],
    predecessors: impl Fn(usize) -> I,
) -> Vec<usize> {
    const UNASSIGNED: usize = usize::MAX;
    let mut components = vec![UNASSIGNED; order.len()];
    let mut stack = Vec::new();
    for &representative in order.iter().rev() {
        stack.push(representative);
        while let Some(vertex) = stack.pop() {
            if components[vertex] == UNASSIGNED {
                components[vertex] = representative;
                stack.extend(predecessors(vertex));
            }
        }
    }
    components
}
