//! Benchmarks of `Lazy`, `Named`, `Factory` and the locator, on one thread and on two.

use std::sync::Arc;

use container::{Container, Factory, Lazy, Named, locator};

use crate::stopwatch::{Stopwatch, consume, is_second_thread};

/// The rows of this module's table. Each row has the group name of its cases, and a title.
pub const ROWS: [(&str, &str); 4] = [
    ("lazy", "`Lazy::get` of a built singleton"),
    ("by-name", "`Named::get` of one"),
    ("locator", "the locator"),
    ("create", "`Factory::create`"),
];

/// A singleton that only one of the two threads uses. The alignment puts each instance on its own cache line,
/// so that the threads share nothing but the container.
#[repr(align(128))]
struct Service<const THREAD: u8>(#[expect(dead_code)] u8);

/// The transient that the `Factory` creates.
struct Product;

/// The `Lazy`, `Named` and `Factory` that one thread calls.
struct Handles<const THREAD: u8> {
    lazy: Lazy<Service<THREAD>>,
    named: Named<Service<THREAD>>,
    products: Factory<Product>,
    /// Keeps the container alive, which the other fields do not.
    _app: Container,
}

impl<const THREAD: u8> Handles<THREAD> {
    fn of(app: &Container) -> Self {
        Self {
            lazy: app.get().unwrap(),
            named: app.get().unwrap(),
            products: app.get().unwrap(),
            _app: app.clone(),
        }
    }

    /// Makes the call that is measured by the table row with the index `ROW` in [`ROWS`].
    fn call<const ROW: usize>(&self) {
        match ROW {
            0 => consume(self.lazy.get().unwrap()),
            1 => consume(self.named.get("main").unwrap()),
            2 => consume(locator::resolve::<Service<THREAD>>().unwrap()),
            _ => consume(self.products.create().unwrap()),
        }
    }
}

fn app() -> Container {
    let mut services = Container::builder();
    services.register(|| Service::<0>(0)).singleton().named("main");
    services.register(|| Service::<1>(1)).singleton().named("main");
    services.register(|| Product);
    services.build().unwrap()
}

pub fn add_all(watch: &mut Stopwatch) {
    locator::install(app()).unwrap();
    add_row::<0>(watch);
    add_row::<1>(watch);
    add_row::<2>(watch);
    add_row::<3>(watch);
}

fn add_row<const ROW: usize>(watch: &mut Stopwatch) {
    let (group, _title) = ROWS[ROW];
    let shared = app();
    watch.add_on(format!("{group}/hand"), Arc::new(Product), move |built| match group {
        "create" => consume(Arc::new(Product)),
        _ => consume(built.clone()),
    });
    watch.add_on(format!("{group}/container"), Handles::<0>::of(&shared), Handles::call::<ROW>);
    add_on_two_threads::<ROW>(watch, format!("{group}/one-container"), &shared, &shared);
    // A process has only one locator, so the threads cannot have one each.
    if group != "locator" {
        add_on_two_threads::<ROW>(watch, format!("{group}/one-each"), &app(), &app());
    }
}

/// Adds a case in which one thread calls the container `first`, while another thread calls the container `second`.
fn add_on_two_threads<const ROW: usize>(
    watch: &mut Stopwatch,
    name: String,
    first: &Container,
    second: &Container,
) {
    let handles = (Handles::<0>::of(first), Handles::<1>::of(second));
    watch.add_on_threads(name, 2, handles, |(first, second)| {
        if is_second_thread() {
            second.call::<ROW>();
        } else {
            first.call::<ROW>();
        }
    });
}
