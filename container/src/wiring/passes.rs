//! Passes over any graph whose vertices are numbered from zero. None of them recurses.

/// Every vertex, after all that it leads to, as far as loops allow.
pub(super) fn successors_first<I: Iterator<Item = usize>>(
    count: usize,
    successors: impl Fn(usize) -> I,
) -> Vec<usize> {
    let (mut order, mut seen, mut stack) =
        (Vec::with_capacity(count), vec![false; count], Vec::new());
    for start in 0..count {
        if !std::mem::replace(&mut seen[start], true) {
            stack.push((start, successors(start)));
        }
        while let Some((vertex, rest)) = stack.last_mut() {
            if let Some(next) = rest.find(|&next| !seen[next]) {
                seen[next] = true;
                stack.push((next, successors(next)));
            } else {
                order.push(*vertex);
                stack.pop();
            }
        }
    }
    order
}

/// For each vertex, one that stands for all that lie on a loop with it: its strongly connected
/// component, by Kosaraju's second pass. `order` comes from [`successors_first`].
pub(super) fn strongly_connected_components<I: Iterator<Item = usize>>(
    order: &[usize],
    predecessors: impl Fn(usize) -> I,
) -> Vec<usize> {
    const UNSEEN: usize = usize::MAX;
    let mut components = vec![UNSEEN; order.len()];
    let mut stack = Vec::new();
    for &leader in order.iter().rev() {
        stack.push(leader);
        while let Some(vertex) = stack.pop() {
            if components[vertex] == UNSEEN {
                components[vertex] = leader;
                stack.extend(predecessors(vertex));
            }
        }
    }
    components
}
