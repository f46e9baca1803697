//! Checks closes that race with resolves, with cancellations and with other closes.

use std::future::pending;

use super::*;

/// A log of dispose hooks, in which each entry is a service's letter and the outcome that the
/// service's hook received.
type HookLog = std::sync::Mutex<Vec<(char, Outcome)>>;

/// Returns a dispose hook that adds one entry to `log` as it begins and another as it ends. Other
/// threads can run between the two entries, so the log shows hooks that overlap.
fn logging_hook<T>(
    log: &Arc<HookLog>,
    letter: char,
) -> impl Fn(&T, Outcome) -> anyhow::Result<()> + use<T> {
    let log = log.clone();
    move |_, outcome| {
        log.lock().unwrap().push((letter, outcome));
        thread::yield_now();
        log.lock().unwrap().push((letter, outcome));
        Ok(())
    }
}

/// Builds a container with the scoped services `A` and `B` and an eager singleton. Their dispose hooks
/// write to the returned log, as the letters `a`, `b` and `c`.
fn container_with_hook_log() -> (Container, Arc<HookLog>) {
    let log = Arc::default();
    let mut services = Container::builder();
    services.register(|| A).scoped().on_dispose_with(logging_hook(&log, 'a'));
    services.register(|| B).scoped().on_dispose_with(logging_hook(&log, 'b'));
    services.register(|| 'c').singleton().eager().on_dispose_with(logging_hook(&log, 'c'));
    (services.build().unwrap(), log)
}

#[test]
fn whatever_is_built_while_closing_is_disposed_once() {
    explore(|| {
        let built = Arc::<Counter>::default();
        let disposed = Arc::<Counter>::default();
        let mut services = Container::builder();
        services.instance(built.clone());
        services
            .register(|built: Arc<Counter>| built.increment())
            .singleton()
            .on_dispose(counting_hook(&disposed));
        services
            .register(|built: Arc<Counter>, _: Arc<usize>| built.increment() > 0)
            .singleton()
            .on_dispose(counting_hook(&disposed));
        let app = services.build().unwrap();

        let unexpected_errors = race::<4, _, _>(&app, |app, index| match index {
            0 | 1 => error_kind(&app.close()),
            _ => error_kind(&app.resolve::<bool>()).filter(|&kind| kind != ErrorKind::Closed),
        });

        assert_eq!(unexpected_errors, [None; 4]);
        assert_eq!(disposed.get(), built.get());
        assert_eq!(error_kind(&app.resolve::<bool>()), Some(ErrorKind::Closed));
    });
}

#[test]
fn racing_closes_keep_the_order_and_both_wait_for_the_hooks() {
    explore(|| {
        let mut services = Container::builder();
        services.instance(Arc::new(Counter::default()));
        // The second registration is built last, so its hook must run first.
        for expected_position in [1, 0] {
            let hook = move |hooks_run: &Arc<Counter>| {
                anyhow::ensure!(hooks_run.increment() == expected_position);
                Ok(())
            };
            services.register(|hooks_run: Arc<Counter>| hooks_run).scoped().on_dispose(hook);
        }
        let scope = services.build().unwrap().scope();
        let hooks_run = scope.resolve_all::<Arc<Counter>>().unwrap().remove(0);

        let counts_after_close =
            race::<2, _, _>(&(scope, hooks_run), |(scope, hooks_run), index| {
                match index {
                    0 => scope.close().unwrap(),
                    _ => block_on(scope.close_async()).unwrap(),
                }
                hooks_run.get()
            });

        assert_eq!(counts_after_close, [2; 2]);
    });
}

#[test]
fn a_closed_scope_builds_nothing_again_and_keeps_nothing() {
    explore(|| {
        let built = Arc::<Counter>::default();
        let mut services = Container::builder();
        services.instance(built.clone());
        services.register(|built: Arc<Counter>| built.increment()).scoped();
        let scope = services.build().unwrap().scope();

        let instances = race::<3, _, _>(&scope, |scope, index| match index {
            0 => {
                scope.close().unwrap();
                None
            }
            _ => scope.resolve::<usize>().ok().map(|instance| Arc::downgrade(&instance)),
        });

        assert!(built.get() <= 1);
        assert!(instances.iter().flatten().all(|instance| instance.strong_count() == 0));
    });
}

#[test]
fn a_unit_of_work_that_opens_as_the_run_ends_is_waited_for_or_refused() {
    explore(|| {
        let commits = Arc::<Counter>::default();
        let mut services = Container::builder();
        services.instance(commits.clone());
        services.register(|| A).singleton();
        services.register(|commits: Arc<Counter>, _: Arc<A>| commits).scoped().on_dispose_with(
            |commits, outcome| {
                if outcome.is_success() {
                    commits.increment();
                }
                Ok(())
            },
        );
        let app = services.build().unwrap();
        let scopes = app.get::<crate::ScopeFactory>().unwrap();

        let did_work = race::<3, _, _>(&(app, scopes), |(app, scopes), index| {
            if index == 0 {
                block_on(app.run(async {})).unwrap();
                return false;
            }
            match scopes.open() {
                Ok(scope) => {
                    scope.run(|scope| scope.resolve::<Arc<Counter>>()).unwrap();
                    true
                }
                Err(error) => {
                    assert_eq!(error.kind(), ErrorKind::Closed);
                    false
                }
            }
        });

        assert_eq!(commits.get(), did_work.iter().filter(|&&did_work| did_work).count());
    });
}

#[test]
fn a_scope_cancelled_while_closing_either_commits_or_reports_the_rollback() {
    explore(|| {
        let (app, log) = container_with_hook_log();
        let scope = app.scope();
        scope.resolve::<A>().unwrap();

        let reported_success = race::<3, _, _>(&scope, |scope, index| match index {
            0 => scope.close().is_ok(),
            1 => block_on(scope.close_async()).is_ok(),
            _ => {
                // Dropping the unit of work cancels the scope.
                drop(scope.run_async(|_| pending::<Result<()>>()));
                false
            }
        });
        block_on(app.close_async()).unwrap();

        let outcome =
            if reported_success.contains(&true) { Outcome::Success } else { Outcome::Dropped };
        assert_eq!(
            log.lock().unwrap()[..3],
            [('a', outcome), ('a', outcome), ('c', Outcome::Success)]
        );
    });
}

#[test]
fn a_commit_that_races_with_the_close_of_its_container_ends_first_or_is_rolled_back() {
    explore(|| {
        let (app, log) = container_with_hook_log();
        let scope = app.scope().scope();
        scope.resolve::<A>().unwrap();

        let [container_error, scope_error] =
            race::<2, _, _>(&(app, scope), |(app, scope), index| match index {
                0 => error_kind(&app.close()),
                _ => error_kind(&scope.close()),
            });

        let log = log.lock().unwrap();
        assert_eq!(container_error, None);
        match scope_error {
            // The scope committed, so its hook must have ended before the container's hook began.
            None => assert_eq!(log[..2], [('a', Outcome::Success); 2]),
            Some(kind) => {
                assert_eq!(kind, ErrorKind::Closed);
                assert!(log.contains(&('a', Outcome::Failed)));
            }
        }
    });
}

#[test]
fn units_that_are_cancelled_on_two_threads_roll_back_innermost_first() {
    explore(|| {
        let (app, log) = container_with_hook_log();
        let outer = app.scope();
        let inner = outer.scope();
        outer.resolve::<A>().unwrap();
        inner.resolve::<B>().unwrap();
        let units = [outer, inner].map(|scope| scope.run_async(|_| pending::<Result<()>>()));

        let threads = units.map(|unit| thread::spawn(move || drop(unit)));
        for thread in threads {
            thread.join().unwrap();
        }
        block_on(app.close_async()).unwrap();

        let letters: String = log.lock().unwrap().iter().map(|&(letter, _)| letter).collect();
        assert_eq!(letters, "bbaacc");
    });
}
