//! Compares `Scope::run`, `ScopeFactory::run` and their async forms with opening and closing a scope manually.

use std::sync::Arc;

use container::{Container, Result, ScopeFactory};
use futures_util::FutureExt;

use crate::calls::Pool;
use crate::stopwatch::{Stopwatch, consume, is_second_thread};

/// A scoped service with a dispose hook.
struct Transaction(#[expect(dead_code, reason = "stored and never read")] Arc<Pool>);
/// The transient that each unit of work resolves.
struct Job(#[expect(dead_code, reason = "stored and never read")] Arc<Transaction>);

fn app(is_async: bool) -> Container {
    let mut services = Container::builder();
    services.register(|| Pool(1)).singleton();
    services.register(Job);
    if is_async {
        let begin = |pool| async { Result::Ok(Transaction(pool)) as Result<_> };
        services.register_async(begin).scoped().on_dispose_async_with(|_, _| async { Ok(()) });
    } else {
        services.register(Transaction).scoped().on_dispose_with(|_, _| Ok(()));
    }
    services.build().unwrap()
}

fn work(job: Arc<Job>) -> Result<()> {
    consume(job);
    Ok(())
}

/// Runs a unit of work that is ready at its first poll, and asserts that the work succeeded.
fn run_to_completion(unit: impl Future<Output = Result<()>>) {
    unit.now_or_never().unwrap().unwrap();
}

pub fn add_all(watch: &mut Stopwatch) {
    // A `ScopeFactory` does not keep its container alive, so each case stores the container too.
    let with_factory = |app: Container| (app.get::<ScopeFactory<Job>>().unwrap(), app);
    watch.add_on("unit/oneself", app(false), |app| {
        let scope = app.scope();
        work(scope.resolve().unwrap()).and(scope.close()).unwrap();
    });
    watch.add_on("unit/run", app(false), |app| {
        app.scope().run(|scope| work(scope.resolve()?)).unwrap()
    });
    watch.add_on("unit/factory", with_factory(app(false)), |(jobs, _)| jobs.run(work).unwrap());

    // Each of the two threads uses its own factory. In the first case, both factories belong to one container.
    let shared = app(false);
    let separate = [app(false), app(false)];
    for (name, apps) in
        [("unit/one-container", [shared.clone(), shared]), ("unit/one-each", separate)]
    {
        watch.add_on_threads(name.into(), 2, apps.map(with_factory), |factories| {
            let (jobs, _app) = &factories[usize::from(is_second_thread())];
            jobs.run(work).unwrap();
        });
    }

    watch.add_on("unit/async-oneself", app(true), |app| {
        run_to_completion(async {
            let scope = app.scope();
            work(scope.resolve_async().await?)?;
            scope.close_async().await
        });
    });
    watch.add_on("unit/async-run", app(true), |app| {
        run_to_completion(
            app.scope().run_async(|scope| async move { work(scope.resolve_async().await?) }),
        );
    });
    watch.add_on("unit/async-factory", with_factory(app(true)), |(jobs, _)| {
        run_to_completion(jobs.run_async(|job| async { work(job) }));
    });
}
