//! Wirings with thousands of registrations. Distinct types cost compile time, so these are named
//! registrations, spread over 64 types.

use std::sync::Arc;

use container::Builder;

use crate::contenders::ours;

struct Filler<const N: usize>;

/// The ten services of the workloads, padded to `count` registrations.
///
/// A third of the padding has each of the lifetimes singleton, scoped and transient, and each needs
/// the first of its type. With `is_broken`, every other one misspells that name in its own way.
pub fn services(count: usize, is_broken: bool) -> Builder {
    macro_rules! fillers {
        ($($row:literal)*) => { [$(fillers!(@ $row: 0 1 2 3 4 5 6 7)),*].concat() };
        (@ $row:literal: $($column:literal)*) => { [$(fill::<{ $row * 8 + $column }> as fn(&mut Builder, usize, bool)),*] };
    }
    let fillers = fillers!(0 1 2 3 4 5 6 7);
    let mut services = ours::services();
    for index in 0..count - 10 {
        fillers[index % fillers.len()](&mut services, index / fillers.len(), is_broken);
    }
    services
}

fn fill<const N: usize>(services: &mut Builder, index: usize, is_broken: bool) {
    if index == 0 {
        services.register(|| Filler::<N>).named("first").singleton();
        return;
    }
    let wanted = if is_broken && index % 2 == 1 { format!("first{index}") } else { "first".into() };
    let it = services.register(|_: Arc<Filler<N>>| Filler::<N>).named(format!("filler {index}"));
    let it = it.using::<Filler<N>>(wanted);
    match index % 3 {
        0 => it.singleton(),
        1 => it.scoped(),
        _ => it.transient(),
    };
}
