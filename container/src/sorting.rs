//! A stable sort function that keeps programs small. The standard sort is compiled again for each caller, whereas all
//! callers of this function share one copy of the algorithm.

/// Sorts `items` in ascending order of a `u64` key, which the closure `number` returns. The sort is stable.
///
/// Use this function in place of `sort_by_key` to keep programs small. All callers of this function share one copy of
/// the sorting algorithm, whereas `sort_by_key` adds a copy for each caller.
pub(crate) fn sort_by_number<T>(items: &mut [T], number: impl Fn(&T) -> u64) {
    if !items.is_sorted_by_key(&number) {
        // `sort_by_cached_key` sorts a list of numbers and positions, whose type does not depend on `T`.
        // With `sort_by_key` here, the WebAssembly binary that `.ci/wasm-size` measures is 22 KB larger, or 9 KB larger
        // after gzip (Rust 1.95).
        items.sort_by_cached_key(number);
    }
}
