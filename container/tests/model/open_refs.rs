//! The last hold on an owner, and the cancelling of work, against the calls that race with them.

use std::future::pending;

use super::*;
use crate::{Factory, Registration};

#[test]
fn what_a_handle_builds_as_the_last_hold_goes_is_disposed_once() {
    fn check(is_scoped: bool) {
        let (built, disposed) = (Arc::<Count>::default(), Arc::<Count>::default());
        let (count, hook) = (built.clone(), disposed.clone());
        let mut services = Container::builder();
        let life = if is_scoped { Registration::scoped } else { Registration::singleton };
        life(services.register(move || count.bump())).on_dispose(move |_| Ok(_ = hook.bump()));
        let app = services.build().unwrap();
        let scope = is_scoped.then(|| app.scope());
        let factory: Factory<usize> =
            scope.as_ref().map_or_else(|| app.get(), |it| it.get()).unwrap();
        let dropping = thread::spawn(move || drop((scope, app)));
        let got = race::<2, _, _>(&factory, |factory, _| kind(&factory.create()));
        dropping.join().unwrap();
        assert!(got.iter().flatten().all(|&kind| kind == ErrorKind::Closed));
        assert!(built.get() <= 1 && disposed.get() == built.get());
        // The call that builds holds the owner open, so no close can take the instance from it.
        assert_eq!(built.get() == 1, got.contains(&None));
    }
    explore(|| check(true));
    explore(|| check(false));
}

#[test]
fn an_inner_unit_that_is_first_polled_as_it_is_cancelled_is_rolled_back_once_and_first() {
    explore(|| {
        let rollbacks = Arc::<Count>::default();
        let (inner_hook, outer_hook) = (rollbacks.clone(), rollbacks.clone());
        let mut services = Container::builder();
        services
            .register(|| A)
            .scoped()
            .on_dispose(move |_| Ok(_ = outer_hook.bump() == 1 && outer_hook.bump() > 0));
        services.register(|| B).scoped().on_dispose_async(move |_| {
            let count = inner_hook.clone();
            yield_now().map(move |()| Ok(_ = count.bump()))
        });
        let app = services.build().unwrap();
        let outer = app.scope();
        let inner = outer.scope();
        outer.resolve::<A>().and(inner.resolve::<B>()).unwrap();
        let outer_unit = outer.run_async(|_| pending::<Result<()>>());
        let inner_unit = inner.run_async(|_| pending::<Result<()>>());
        let polling = thread::spawn(move || kind(&block_on(inner_unit)));
        drop(outer_unit);
        block_on(app.close_async()).unwrap();
        // The outer hook counts twice if the inner one has run before it.
        assert_eq!((polling.join().unwrap(), rollbacks.get()), (Some(ErrorKind::Closed), 3));
    });
}

#[test]
fn jobs_that_several_callers_poll_all_end() {
    explore(|| {
        let rollbacks = Arc::<Count>::default();
        let mut services = Container::builder();
        services.instance(rollbacks.clone());
        services.register(|count: Arc<Count>| count).scoped().on_dispose_async(
            |count| async move {
                yield_now().await;
                Ok(_ = count.bump())
            },
        );
        let app = services.build().unwrap();
        race::<2, _, _>(&app, |app, _| {
            let scope = app.scope();
            scope.resolve::<Arc<Count>>().unwrap();
            drop(scope.run_async(|_| pending::<Result<()>>()));
            block_on(app.resolve_async::<Count>()).unwrap();
        });
        block_on(app.close_async()).unwrap();
        assert_eq!(rollbacks.get(), 2);
    });
}
