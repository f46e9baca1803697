//! A unit of work, beside opening and closing its scope oneself.

use std::sync::Arc;

use container::{Container, Result, ScopeFactory};
use futures_util::FutureExt;

use crate::calls::Pool;
use crate::stopwatch::{Stopwatch, consume, is_second_thread};

struct Transaction(#[expect(dead_code, reason = "only held")] Arc<Pool>);
struct Job(#[expect(dead_code, reason = "only held")] Arc<Transaction>);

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

fn finish(unit: impl Future<Output = Result<()>>) {
    unit.now_or_never().unwrap().unwrap();
}

pub fn add_all(watch: &mut Stopwatch) {
    let with_factory = |app: Container| (app.get::<ScopeFactory<Job>>().unwrap(), app);
    watch.add_on("unit/oneself", app(false), |app| {
        let scope = app.scope();
        work(scope.resolve().unwrap()).and(scope.close()).unwrap();
    });
    watch.add_on("unit/run", app(false), |app| app.scope().run(|it| work(it.resolve()?)).unwrap());
    watch.add_on("unit/factory", with_factory(app(false)), |(jobs, _)| jobs.run(work).unwrap());

    // Each thread keeps to one of the two factories, which in the first case are of one container.
    let (shared, own) = (app(false), [app(false), app(false)]);
    for (name, apps) in [("unit/one-container", [shared.clone(), shared]), ("unit/one-each", own)] {
        watch.add_on_threads(name.into(), 2, apps.map(with_factory), |factories| {
            factories[usize::from(is_second_thread())].0.run(work).unwrap();
        });
    }

    watch.add_on("unit/async-oneself", app(true), |app| {
        finish(async {
            let scope = app.scope();
            work(scope.resolve_async().await?)?;
            scope.close_async().await
        });
    });
    watch.add_on("unit/async-run", app(true), |app| {
        finish(app.scope().run_async(|it| async move { work(it.resolve_async().await?) }));
    });
    watch.add_on("unit/async-factory", with_factory(app(true)), |(jobs, _)| {
        finish(jobs.run_async(|job| async { work(job) }));
    });
}
