//! A stable sort whose machine code all callers share.

/// Sorts `items` in ascending order of the number that `number` returns for each item. Items with equal numbers
/// keep their order.
///
/// Use this function in place of `sort_by_key`, which adds a copy of the sorting algorithm to the program for each
/// caller. If this function calls `sort_by_key`, the WebAssembly binary that `.ci/wasm-size` measures is 22 KB larger,
/// or 9 KB larger after gzip (Rust 1.95).
pub(crate) fn sort_by_number<T>(items: &mut [T], number: impl Fn(&T) -> u64) {
    if !items.is_sorted_by_key(&number) {
        // `sort_by_cached_key` sorts a list of numbers and positions, whose type does not depend on `T`.
        items.sort_by_cached_key(number);
    }
}
