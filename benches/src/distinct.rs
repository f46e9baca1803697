//! Work that is spread over many types, where the size of the code and of any cache counts.

use std::sync::Arc;

use crate::stopwatch::{Stopwatch, consume};

#[allow(unused, clippy::all, reason = "generated")]
mod application {
    use std::hint::black_box;

    include!(concat!(env!("OUT_DIR"), "/distinct.rs"));
}

/// The group of each case, and its title.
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
    let (app, by_hand) = (services.build().unwrap(), application::by_hand());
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

struct Setting<const N: usize>(#[expect(dead_code, reason = "only held")] usize);

/// These are structs, since dependency-injector hands out no trait objects.
fn add_singletons(watch: &mut Stopwatch) {
    macro_rules! add {
        ($group:literal: $($n:tt)*) => {
            let (mut ours, peer) = (container::Container::builder(), dependency_injector::Container::new());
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
