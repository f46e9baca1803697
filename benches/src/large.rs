//! Creates builders with thousands of registrations. Thousands of distinct types would be slow to compile,
//! so the registrations are named, and share 64 types.

use std::sync::Arc;

use container::Builder;

use crate::contenders::ours;

/// A service that exists only to increase the number of registrations.
struct Filler<const N: usize>;

/// Returns a builder with `count` registrations: the ten services of the basic workloads, and filler services.
///
/// The fillers are divided equally among the lifetimes singleton, scoped and transient. Each filler depends on the
/// filler of its type that is named "first". With `is_broken`, every second filler asks for a different wrong name.
pub fn services(count: usize, is_broken: bool) -> Builder {
    // Expands to the 64 functions `register_filler::<0>` to `register_filler::<63>`.
    macro_rules! fillers {
        ($($row:literal)*) => { [$(fillers!(@ $row: 0 1 2 3 4 5 6 7)),*].concat() };
        (@ $row:literal: $($column:literal)*) => { [$(register_filler::<{ $row * 8 + $column }> as fn(&mut Builder, usize, bool)),*] };
    }
    let fillers = fillers!(0 1 2 3 4 5 6 7);
    let mut services = ours::services();
    for index in 0..count - 10 {
        fillers[index % fillers.len()](&mut services, index / fillers.len(), is_broken);
    }
    services
}

/// Registers the filler with this index among the fillers of the type `Filler<N>`.
fn register_filler<const N: usize>(services: &mut Builder, index: usize, is_broken: bool) {
    if index == 0 {
        services.register(|| Filler::<N>).named("first").singleton();
        return;
    }
    let wanted = if is_broken && index % 2 == 1 { format!("first{index}") } else { "first".into() };
    let registration = services
        .register(|_: Arc<Filler<N>>| Filler::<N>)
        .named(format!("filler {index}"))
        .using::<Filler<N>>(wanted);
    match index % 3 {
        0 => registration.singleton(),
        1 => registration.scoped(),
        _ => registration.transient(),
    };
}
