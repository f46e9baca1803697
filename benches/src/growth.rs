//! Work that must grow in step with its size. Each is timed at a size and at ten times that.

use std::future::{pending, poll_fn};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use container::{Builder, Container, Lazy, ScopeFactory, anyhow};
use criterion::BatchSize;
use futures_executor::{LocalPool, LocalSpawner};
use futures_util::FutureExt;
use futures_util::task::LocalSpawnExt;

use crate::stopwatch::Stopwatch;

/// The group of its two cases, its title, the smaller size, the wiring and the work.
type Growth = (&'static str, &'static str, usize, fn(&mut Builder, usize), fn(&Container, usize));

pub const GROWTHS: [Growth; 8] = [
    ("chain", "a scoped chain above an async service", 25, chain, resolve_chain),
    ("lazies", "first use of a `Lazy` in each of many singletons", 1_000, lazies, use_lazies),
    ("closing", "the same, and closing the container", 1_000, lazies, use_and_close),
    ("loans", "borrowing from a pool of 8 while all is on loan", 1_000, pool, borrow),
    (
        "shutdown",
        "a shutdown that cancels its tasks, and ten units of work for each",
        100,
        tasks,
        outlast_grace,
    ),
    (
        "waits",
        "requests that wait side by side for a scoped service",
        300,
        slow_scoped,
        wait_in_scopes,
    ),
    ("failures", "callers of an async singleton that keeps failing", 300, failing, ask_at_once),
    (
        "idle-runs",
        "100 cancellations beside idle children that run",
        100,
        rolling_back,
        cancel_beside_runs,
    ),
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

fn spawn(spawner: &LocalSpawner, work: impl Future + 'static) {
    spawner.spawn_local(work.map(drop)).unwrap();
}

/// Lets the other tasks run once.
async fn pause() {
    let mut has_paused = false;
    poll_fn(|task| {
        task.waker().wake_by_ref();
        if std::mem::replace(&mut has_paused, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

fn rolling_back(services: &mut Builder, _: usize) {
    services.register(|| Connection).scoped().on_dispose_async(|_| pause().map(Ok));
}

/// A unit of work that never ends by itself.
fn stuck_unit(app: &Container) -> impl Future + use<> {
    let units = app.get::<ScopeFactory<Connection>>().unwrap();
    async move { units.run_async(|_| pending::<anyhow::Result<()>>()).await }
}

fn tasks(services: &mut Builder, count: usize) {
    rolling_back(services, count);
    for _ in 0..count {
        services.register(|| Link).singleton().task(|_, _| pending());
    }
}

fn outlast_grace(app: &Container, count: usize) {
    let mut pool = LocalPool::new();
    (0..10 * count).for_each(|_| spawn(&pool.spawner(), stuck_unit(app)));
    pool.run_until_stalled();
    pool.run_until(app.run(pause()).grace(Duration::ZERO).into_future()).unwrap_err();
}

fn slow_scoped(services: &mut Builder, _: usize) {
    services.register_async(|| pause().map(|()| anyhow::Ok(Connection))).scoped();
}

fn wait_in_scopes(app: &Container, count: usize) {
    let mut pool = LocalPool::new();
    for scope in (0..count).flat_map(|_| vec![app.scope(); 2]) {
        spawn(&pool.spawner(), async move { scope.resolve_async::<Connection>().await.unwrap() });
    }
    pool.run();
}

fn failing(services: &mut Builder, _: usize) {
    services.register_async(|| pause().map(|()| Err::<Link, _>(std::fmt::Error))).singleton();
}

fn ask_at_once(app: &Container, count: usize) {
    let mut pool = LocalPool::new();
    for app in vec![app.clone(); count] {
        spawn(&pool.spawner(), async move { assert!(app.resolve_async::<Link>().await.is_err()) });
    }
    pool.run();
}

fn cancel_beside_runs(app: &Container, count: usize) {
    let mut pool = LocalPool::new();
    for _ in 0..count {
        spawn(&pool.spawner(), app.child().build().unwrap().run(pending::<()>()).into_future());
    }
    for _ in 0..100 {
        assert!(stuck_unit(app).now_or_never().is_none());
        pool.run_until_stalled();
    }
}
