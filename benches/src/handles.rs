//! The handles and the locator, on one thread and on two.

use std::sync::Arc;

use container::{Container, Factory, Lazy, Named, locator};

use crate::stopwatch::{Stopwatch, consume, is_second_thread};

/// The group of each call, and its title.
pub const ROWS: [(&str, &str); 4] = [
    ("lazy", "`Lazy::get` of a built singleton"),
    ("by-name", "`Named::get` of one"),
    ("locator", "the locator"),
    ("create", "`Factory::create`"),
];

/// Each thread has a service of its own, on its own cache line, so that the two share only the container.
#[repr(align(128))]
struct Service<const THREAD: u8>(#[expect(dead_code)] u8);

struct Product;

struct Handles<const THREAD: u8> {
    lazy: Lazy<Service<THREAD>>,
    named: Named<Service<THREAD>>,
    products: Factory<Product>,
    _app: Container,
}

impl<const THREAD: u8> Handles<THREAD> {
    fn of(app: &Container) -> Self {
        let (lazy, named, products) = (app.get().unwrap(), app.get().unwrap(), app.get().unwrap());
        Self { lazy, named, products, _app: app.clone() }
    }

    /// Makes the call of one of the [`ROWS`].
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
    let (group, shared) = (ROWS[ROW].0, app());
    watch.add_on(format!("{group}/hand"), Arc::new(Product), move |built| match group {
        "create" => consume(Arc::new(Product)),
        _ => consume(built.clone()),
    });
    watch.add_on(format!("{group}/container"), Handles::<0>::of(&shared), Handles::call::<ROW>);
    let cases = [("one-container", [shared.clone(), shared]), ("one-each", [app(), app()])];
    // A process has only one locator.
    for (case, [first, second]) in cases.into_iter().take(if group == "locator" { 1 } else { 2 }) {
        let handles = (Handles::<0>::of(&first), Handles::<1>::of(&second));
        watch.add_on_threads(format!("{group}/{case}"), 2, handles, |(first, second)| {
            match is_second_thread() {
                false => first.call::<ROW>(),
                true => second.call::<ROW>(),
            }
        });
    }
}
