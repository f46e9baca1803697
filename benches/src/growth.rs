//! Work that must grow in step with its size. Each is timed at a size and at ten times that.

use std::sync::Arc;

use container::{Builder, Container, Lazy, anyhow};
use criterion::BatchSize;
use futures_util::FutureExt;

use crate::stopwatch::Stopwatch;

/// The group of its two cases, its title, the smaller size, the wiring and the work.
type Growth = (&'static str, &'static str, usize, fn(&mut Builder, usize), fn(&Container, usize));

pub const GROWTHS: [Growth; 4] = [
    ("chain", "a scoped chain above an async service", 25, chain, resolve_chain),
    ("lazies", "first use of a `Lazy` in each of many singletons", 1_000, lazies, use_lazies),
    ("closing", "the same, and closing the container", 1_000, lazies, use_and_close),
    ("loans", "borrowing from a pool of 8 while all is on loan", 1_000, pool, borrow),
];

struct Link;
struct Connection;
struct Holder(Lazy<Connection>);

pub fn add_all(watch: &mut Stopwatch) {
    for (group, _, small, wire, work) in GROWTHS {
        for (member, size) in [("small", small), ("large", 10 * small)] {
            let app = move || {
                let mut services = Container::builder();
                wire(&mut services, size);
                services.build().unwrap()
            };
            watch.add(format!("{group}/{member}"), move |bencher| {
                bencher.iter_batched_ref(app, |app| work(app, size), BatchSize::PerIteration);
            });
        }
    }
}

fn chain(services: &mut Builder, length: usize) {
    services.register_async(|| async { anyhow::Ok(Link) }).scoped().named("1");
    for n in 2..=length {
        let link = services.register(|_: Arc<Link>| Link).scoped().named(n.to_string());
        link.using::<Link>((n - 1).to_string());
    }
    services.select::<Link>(length.to_string());
}

fn resolve_chain(app: &Container, _: usize) {
    for _ in 0..10 {
        app.scope().resolve_async::<Link>().now_or_never().unwrap().unwrap();
    }
}

fn lazies(services: &mut Builder, count: usize) {
    services.register(|| Connection).on_dispose(|_| Ok(()));
    for _ in 0..count {
        services.register(Holder).singleton().eager().on_dispose(|_| Ok(()));
    }
}

fn use_lazies(app: &Container, _: usize) {
    for holder in app.resolve_all::<Holder>().unwrap() {
        holder.0.get().unwrap();
    }
}

fn use_and_close(app: &Container, count: usize) {
    use_lazies(app, count);
    app.close().unwrap();
}

fn pool(services: &mut Builder, _: usize) {
    services.register(|| Connection).pooled(8).on_dispose(|_| Ok(()));
}

fn borrow(app: &Container, count: usize) {
    drop((0..count).map(|_| app.resolve::<Connection>().unwrap()).collect::<Vec<_>>());
}
