//! Benchmarks that use many different service types, so that code size and cache misses affect the time.

use std::sync::Arc;

use crate::stopwatch::{Stopwatch, consume};

/// The application of 400 services that `build.rs` generates.
#[allow(unused, clippy::all, reason = "generated")]
mod application {
    use std::hint::black_box;

    include!(concat!(env!("OUT_DIR"), "/distinct.rs"));
}

/// The rows of this module's table. Each row has the group name of its cases, and a title.
pub const ROWS: [(&str, &str); 4] = [
    ("handlers", "80 handlers over 400 types, each with a scope of its own"),
    ("distinct", "a request for each scoped and transient service, of 400 types"),
    ("one-type", "one built singleton"),
    ("eight-types", "eight built singletons in turn"),
];

pub fn add_all(watch: &mut Stopwatch) {
    add_request(watch);
    add_singletons(watch);
}

fn add_request(watch: &mut Stopwatch) {
    let mut services = container::Container::builder();
    application::wire(&mut services);
    let app = services.build().unwrap();
    let by_hand = application::by_hand();
    assert_eq!(application::by_container(&app.scope()), by_hand());
    let handlers = application::handlers_by_hand();
    assert_eq!(application::handlers_by_container(&app), handlers());
    watch.add_on("handlers/hand", handlers, |requests| consume(requests()));
    watch.add_on("handlers/container", app.clone(), |app| {
        consume(application::handlers_by_container(app))
    });
    watch.add_on("distinct/hand", by_hand, |request| consume(request()));
    watch.add_on("distinct/container", app, |app| consume(application::by_container(&app.scope())));
}

/// A singleton for the lookup benchmarks. Each value of `N` is a different service type.
struct Setting<const N: usize>(#[expect(dead_code, reason = "stored and never read")] usize);

/// Adds the cases that resolve singletons which are already built. The singletons are structs, because
/// dependency-injector cannot resolve trait objects.
fn add_singletons(watch: &mut Stopwatch) {
    macro_rules! add {
        ($group:literal: $($n:tt)*) => {
            let mut ours = container::Container::builder();
            let peer = dependency_injector::Container::new();
            $(ours.register(|| Setting::<$n>($n)).singleton();)*
            $(peer.singleton(Setting::<$n>($n));)*
            watch.add_on(concat!($group, "/hand"), ($(Arc::new(Setting::<$n>($n)),)*), |all| {
                $(consume(all.$n.clone());)*
            });
            watch.add_on(concat!($group, "/container"), ours.build().unwrap(), |app| {
                $(consume(app.resolve::<Setting<$n>>().unwrap());)*
            });
            watch.add_on(concat!($group, "/dependency-injector"), peer, |app| {
                $(consume(app.get::<Setting<$n>>().unwrap());)*
            });
        };
    }
    add!("one-type": 0);
    add!("eight-types": 0 1 2 3 4 5 6 7);
}
