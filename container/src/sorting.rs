//! A stable sort whose code all callers share. The standard one adds some 8 KB to a program for each caller.

/// Sorts by a number, and keeps the order of items whose numbers are equal.
pub(crate) fn sort_by_number<T>(items: &mut [T], number: impl Fn(&T) -> u64) {
    if !items.is_sorted_by_key(&number) {
        // This sorts a list of numbers and positions, which is of one type whatever `T` is.
        items.sort_by_cached_key(number);
    }
}
