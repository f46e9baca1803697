//! Checks the calls that race with the cancellation of a scope, or with the drop of the last reference
//! that keeps a container or scope open.

use std::future::pending;

use super::*;
use crate::{Factory, Registration};

#[test]
fn what_a_handle_builds_as_the_last_open_ref_is_dropped_is_disposed_once() {
    fn check(is_scoped: bool) {
        let built = Arc::<Counter>::default();
        let disposed = Arc::<Counter>::default();
        let mut services = Container::builder();
        let constructions = built.clone();
        let registration = services.register(move || constructions.increment());
        let set_lifetime = if is_scoped { Registration::scoped } else { Registration::singleton };
        set_lifetime(registration).on_dispose(counting_hook(&disposed));
        let app = services.build().unwrap();
        let scope = if is_scoped { Some(app.scope()) } else { None };
        let factory: Factory<usize> = match &scope {
            Some(scope) => scope.get().unwrap(),
            None => app.get().unwrap(),
        };

        let dropping = thread::spawn(move || {
            drop(scope);
            drop(app);
        });
        let errors = race::<2, _, _>(&factory, |factory, _| error_kind(&factory.create()));
        dropping.join().unwrap();

        assert!(errors.iter().flatten().all(|&kind| kind == ErrorKind::Closed));
        assert!(built.get() <= 1);
        assert_eq!(disposed.get(), built.get());
        // The call that builds the instance keeps the owner open, so that call must succeed.
        assert_eq!(built.get() == 1, errors.contains(&None));
    }
    explore(|| check(true));
    explore(|| check(false));
}

#[test]
fn an_inner_unit_first_polled_during_cancellation_is_rolled_back_once_and_first() {
    explore(|| {
        let rollbacks = Arc::<Counter>::default();
        let mut services = Container::builder();
        let outer_rollbacks = rollbacks.clone();
        services.register(|| A).scoped().on_dispose(move |_| {
            // The outer hook counts twice if the inner hook has run exactly once before.
            if outer_rollbacks.increment() == 1 {
                outer_rollbacks.increment();
            }
            Ok(())
        });
        let inner_rollbacks = rollbacks.clone();
        services.register(|| B).scoped().on_dispose_async(move |_| {
            let rollbacks = inner_rollbacks.clone();
            async move {
                yield_now().await;
                rollbacks.increment();
                Ok(())
            }
        });
        let app = services.build().unwrap();
        let outer = app.scope();
        let inner = outer.scope();
        outer.resolve::<A>().unwrap();
        inner.resolve::<B>().unwrap();
        let outer_unit = outer.run_async(|_| pending::<Result<()>>());
        let inner_unit = inner.run_async(|_| pending::<Result<()>>());

        let polling = thread::spawn(move || error_kind(&block_on(inner_unit)));
        drop(outer_unit);
        block_on(app.close_async()).unwrap();

        assert_eq!(polling.join().unwrap(), Some(ErrorKind::Closed));
        assert_eq!(rollbacks.get(), 3);
    });
}

#[test]
fn jobs_that_several_callers_poll_all_end() {
    explore(|| {
        let rollbacks = Arc::<Counter>::default();
        let mut services = Container::builder();
        services.instance(rollbacks.clone());
        services.register(|rollbacks: Arc<Counter>| rollbacks).scoped().on_dispose_async(
            |rollbacks| async move {
                yield_now().await;
                rollbacks.increment();
                Ok(())
            },
        );
        let app = services.build().unwrap();

        race::<2, _, _>(&app, |app, _| {
            let scope = app.scope();
            scope.resolve::<Arc<Counter>>().unwrap();
            // Dropping the unit of work leaves its async rollback to a background job.
            drop(scope.run_async(|_| pending::<Result<()>>()));
            block_on(app.resolve_async::<Counter>()).unwrap();
        });
        block_on(app.close_async()).unwrap();

        assert_eq!(rollbacks.get(), 2);
    });
}
