//! Closing, against resolves and against other closes.

use super::*;

#[test]
fn whatever_is_built_while_closing_is_disposed_once() {
    explore(|| {
        let (built, disposed) = (Arc::<Count>::default(), Arc::<Count>::default());
        let mut services = Container::builder();
        let (count, hook) = (built.clone(), disposed.clone());
        let dispose = move || anyhow::Ok(_ = hook.bump());
        let dispose_too = dispose.clone();
        services.instance(count);
        services.register(|it: Arc<Count>| it.bump()).singleton().on_dispose(move |_| dispose());
        services
            .register(|it: Arc<Count>, _: Arc<usize>| it.bump() > 0)
            .singleton()
            .on_dispose(move |_| dispose_too());
        let app = services.build().unwrap();
        let got = race::<4, _, _>(&app, |it, number| match number {
            0 | 1 => kind(&it.close()),
            _ => kind(&it.resolve::<bool>()).filter(|&kind| kind != ErrorKind::Closed),
        });
        assert_eq!((got, disposed.get()), ([None; 4], built.get()));
        assert_eq!(kind(&app.resolve::<bool>()), Some(ErrorKind::Closed));
    });
}

#[test]
fn racing_closes_keep_the_order_and_both_wait_for_the_hooks() {
    explore(|| {
        let mut services = Container::builder();
        services.instance(Arc::new(Count::default()));
        for position in [1, 0] {
            let hook = move |it: &Arc<Count>| {
                anyhow::ensure!(it.bump() == position);
                Ok(())
            };
            services.register(|count: Arc<Count>| count).scoped().on_dispose(hook);
        }
        let scope = services.build().unwrap().scope();
        let count = scope.resolve_all::<Arc<Count>>().unwrap().remove(0);
        let got = race::<2, _, _>(&(scope, count), |(scope, count), number| {
            if number == 0 { scope.close() } else { block_on(scope.close_async()) }.unwrap();
            count.get()
        });
        assert_eq!(got, [2; 2]);
    });
}

#[test]
fn a_closed_scope_builds_nothing_again_and_keeps_nothing() {
    explore(|| {
        let count = Arc::<Count>::default();
        let mut services = Container::builder();
        services.instance(count.clone());
        services.register(|count: Arc<Count>| count.bump()).scoped();
        let scope = services.build().unwrap().scope();
        let got = race::<3, _, _>(&scope, |it, number| match number {
            0 => it.close().map(|()| None).unwrap(),
            _ => it.resolve::<usize>().ok().map(|it| Arc::downgrade(&it)),
        });
        assert!(count.get() <= 1 && got.iter().flatten().all(|it| it.strong_count() == 0));
    });
}

#[test]
fn a_unit_of_work_that_opens_as_the_run_ends_is_waited_for_or_refused() {
    explore(|| {
        let commits = Arc::<Count>::default();
        let mut services = Container::builder();
        services.instance(commits.clone());
        services.register(|| A).singleton();
        services.register(|commits: Arc<Count>, _: Arc<A>| commits).scoped().on_dispose_with(
            |commits, outcome| Ok(_ = outcome.is_success().then(|| commits.bump())),
        );
        let app = services.build().unwrap();
        let scopes = app.get::<crate::ScopeFactory>().unwrap();
        let got = race::<3, _, _>(&(app, scopes), |(app, scopes), number| {
            if number == 0 {
                block_on(app.run(async {})).unwrap();
                return false;
            }
            match scopes.open() {
                Ok(scope) => scope.run(|it| it.resolve::<Arc<Count>>()).map(|_| true).unwrap(),
                Err(error) => {
                    assert_eq!(error.kind(), ErrorKind::Closed);
                    false
                }
            }
        });
        assert_eq!(commits.get(), got.iter().filter(|&&has_run| has_run).count());
    });
}

/// A scoped `A` and `B`, whose hooks record in one list when they begin and end, and with what outcome.
fn with_outer_and_inner() -> (Container, Arc<Endings>) {
    fn hook<T>(
        log: &Arc<std::sync::Mutex<Vec<(char, Outcome)>>>,
        name: char,
    ) -> impl Fn(&T, Outcome) -> anyhow::Result<()> + use<T> {
        let log = log.clone();
        move |_, outcome| {
            log.lock().unwrap().push((name, outcome));
            thread::yield_now();
            log.lock().unwrap().push((name, outcome));
            Ok(())
        }
    }
    let (mut services, log) = (Container::builder(), Arc::default());
    services.register(|| A).scoped().on_dispose_with(hook(&log, 'a'));
    services.register(|| B).scoped().on_dispose_with(hook(&log, 'b'));
    services.register(|| 'c').singleton().eager().on_dispose_with(hook(&log, 'c'));
    (services.build().unwrap(), log)
}

#[test]
fn a_scope_that_is_cancelled_as_it_closes_either_commits_or_says_that_it_did_not() {
    explore(|| {
        let (app, log) = with_outer_and_inner();
        let scope = app.scope();
        scope.resolve::<A>().unwrap();
        let got = race::<3, _, _>(&scope, |it, number| match number {
            0 => it.close().is_ok(),
            1 => block_on(it.close_async()).is_ok(),
            _ => (drop(it.run_async(|_| std::future::pending::<Result<()>>())), false).1,
        });
        block_on(app.close_async()).unwrap();
        let outcome = if got.contains(&true) { Outcome::Success } else { Outcome::Dropped };
        assert_eq!(
            log.lock().unwrap()[..3],
            [('a', outcome), ('a', outcome), ('c', Outcome::Success)]
        );
    });
}

#[test]
fn a_commit_that_races_with_the_close_of_its_container_ends_first_or_is_rolled_back() {
    explore(|| {
        let (app, log) = with_outer_and_inner();
        let scope = app.scope().scope();
        scope.resolve::<A>().unwrap();
        let got = race::<2, _, _>(&(app, scope), |(app, scope), number| match number {
            0 => kind(&app.close()),
            _ => kind(&scope.close()),
        });
        let log = log.lock().unwrap();
        match got {
            [None, None] => assert_eq!(log[..2], [('a', Outcome::Success); 2]),
            _ => assert!(
                got == [None, Some(ErrorKind::Closed)] && log.contains(&('a', Outcome::Failed))
            ),
        }
    });
}

#[test]
fn units_that_are_cancelled_on_two_threads_roll_back_from_the_inside() {
    explore(|| {
        let (app, log) = with_outer_and_inner();
        let outer = app.scope();
        let inner = outer.scope();
        outer.resolve::<A>().and(inner.resolve::<B>()).unwrap();
        let units = [outer, inner].map(|it| it.run_async(|_| std::future::pending::<Result<()>>()));
        units
            .map(|unit| thread::spawn(move || drop(unit)))
            .into_iter()
            .for_each(|it| it.join().unwrap());
        block_on(app.close_async()).unwrap();
        assert_eq!(log.lock().unwrap().iter().map(|it| it.0).collect::<String>(), "bbaacc");
    });
}

/// Which service's hook has run, and with which outcome.
type Endings = std::sync::Mutex<Vec<(char, Outcome)>>;
