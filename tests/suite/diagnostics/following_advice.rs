//! Each piece of advice, followed to the letter, mends the slip and takes nothing else away.

use container::Stop;

use crate::prelude::*;

type Wire = fn(&mut Builder);

/// `slip` gets one piece of advice, whose fix has the text of each mend. With that mend in its place there
/// is no advice. `is_right` holds after each mend, and not before.
#[track_caller]
fn check(slip: Wire, mends: &[(&str, Wire)], is_right: fn(&Container) -> bool) {
    let built = |wire: Wire| build(|s| _ = (wire(s), s.strict()));
    let (app, graph) = (built(slip), wired(slip).graph());
    let [advice] = graph.advice() else { panic!("{:#?}", graph.advice()) };
    assert!(!is_right(&app), "{advice}");
    for &(fix, mend) in mends {
        says(&advice.fix, &[fix]);
        let app = built(mend);
        assert_eq!(app.graph().advice(), []);
        assert!(is_right(&app), "{fix}");
    }
}

async fn idle<T>(_: Arc<T>, _: Stop) -> anyhow::Result<()> {
    Ok(())
}

fn has_task(app: &Container) -> bool {
    app.graph().nodes().iter().any(|it| it.has_task)
}

fn is_shared<T: ?Sized + container::Service>(app: &Container) -> bool {
    let scope = app.scope();
    Arc::ptr_eq(&scope.resolve::<T>().unwrap(), &scope.resolve::<T>().unwrap())
}

trait Reader: Send + Sync {}
trait Writer: Send + Sync {}
impl Reader for u8 {}
impl Writer for u8 {}

#[test]
fn include_fixes_a_repeated_registration_and_keeps_the_rest_of_the_collection() {
    fn mail(s: &mut Builder) {
        s.register(|| String::from("mail")).implements::<dyn Word>(|it| it);
    }
    check(
        |s| _ = (mail(s), mail(s), word(s, "audit")),
        &[("include(function)", |s| _ = (s.include(mail), s.include(mail), word(s, "audit")))],
        |app| words(app) == ["mail", "audit"],
    );
}

#[test]
fn include_fixes_a_repeated_decorator() {
    fn cache(s: &mut Builder) {
        s.decorate(|it: Arc<dyn Word>| -> Arc<dyn Word> { Arc::new(it.text() + " cached") });
    }
    check(
        |s| _ = (cache(s), cache(s), cache(s), word(s, "word")),
        &[("include(function)", |s| _ = (s.include(cache), s.include(cache), word(s, "word")))],
        |app| default_word(app) == "word cached",
    );
    let in_a_loop = wired(|s| {
        word(s, "word");
        for mark in ["a", "b"] {
            s.decorate(move |it: Arc<dyn Word>| -> Arc<dyn Word> { Arc::new(it.text() + mark) });
        }
    });
    assert_eq!(in_a_loop.graph().advice(), []);
}

#[test]
fn chaining_implements_makes_two_traits_share_a_singleton() {
    check(
        |s| {
            s.register(|| 1_u8).implements::<dyn Reader>(|it| it).singleton();
            s.register(|| 1_u8).implements::<dyn Writer>(|it| it).singleton();
        },
        &[("chain an .implements for each", |s| {
            _ = container::bind!(s, || 1_u8 => dyn Reader, dyn Writer).singleton()
        })],
        |app| {
            let (reader, writer) =
                (app.resolve::<dyn Reader>().unwrap(), app.resolve::<dyn Writer>().unwrap());
            std::ptr::addr_eq(Arc::as_ptr(&reader), Arc::as_ptr(&writer))
        },
    );
}

#[test]
fn advice_fixes_a_collection_or_option_that_is_empty_because_of_a_near_miss() {
    type Bounded = dyn Reader + Send + Sync;
    fn counts<D: container::Dependency + IntoIterator>(s: &mut Builder) {
        s.register(|all: D| all.into_iter().count());
    }
    fn plain(s: &mut Builder) {
        s.register(|| 1_u8).implements::<dyn Reader>(|it| it);
    }
    fn bounded(s: &mut Builder) {
        s.register(|| 1_u8).implements::<Bounded>(|it| it);
    }
    let has_one = |app: &Container| *app.resolve::<usize>().unwrap() == 1;
    check(
        |s| _ = (counts::<Vec<Arc<Bounded>>>(s), plain(s)),
        &[
            ("ask for dyn Reader,", |s| _ = (counts::<Vec<Arc<dyn Reader>>>(s), plain(s))),
            ("register it as dyn Reader + S", |s| _ = (counts::<Vec<Arc<Bounded>>>(s), bounded(s))),
        ],
        has_one,
    );
    check(
        |s| _ = (counts::<Option<Lazy<dyn Reader>>>(s), bounded(s)),
        &[("ask for dyn Reader + S", |s| _ = (counts::<Option<Lazy<Bounded>>>(s), bounded(s)))],
        has_one,
    );

    fn whole(s: &mut Builder) {
        s.register(|| vec![Arc::new(1_u8) as Arc<dyn Reader>]);
    }
    check(
        |s| _ = (counts::<Vec<Arc<dyn Reader>>>(s), whole(s)),
        &[
            ("each member on its own as dyn Reader", |s| {
                _ = (counts::<Vec<Arc<dyn Reader>>>(s), plain(s))
            }),
            ("the whole as Arc<Vec<Arc<dyn Reader>>>", |s| {
                _ = (whole(s), s.register(|all: Arc<Vec<Arc<dyn Reader>>>| all.len()))
            }),
        ],
        has_one,
    );
    check(
        |s| {
            _ = (
                counts::<Option<Arc<dyn Reader>>>(s),
                s.register(|| Some(Arc::new(1_u8) as Arc<dyn Reader>)),
            )
        },
        &[("on its own as dyn Reader", |s| _ = (counts::<Option<Arc<dyn Reader>>>(s), plain(s)))],
        has_one,
    );
}

#[test]
fn advice_fixes_a_type_that_is_registered_both_automatically_and_by_hand() {
    use crate::macros::injection::Local;
    check(
        |s| _ = (s.register_auto(), s.register_type::<Local>()),
        &[
            ("delete this register_type", Builder::register_auto),
            ("call remove::<Local>() between", |s| {
                _ = (s.register_auto(), s.remove::<Local>(), s.register_type::<Local>())
            }),
        ],
        |app| app.graph().nodes().iter().filter(|it| it.title.starts_with("Local")).count() == 1,
    );
}

#[test]
fn advice_gives_a_replacement_the_lifetime_of_the_replaced_service() {
    type Fake<'a> = container::Registration<'a, String>;
    fn fake(s: &mut Builder, lifetime: fn(Fake<'_>) -> Fake<'_>) -> Fake<'_> {
        lifetime(word(s, "real"));
        word(s, "fake").replacing()
    }
    check(
        |s| _ = fake(s, |it| it.singleton()),
        &[("add .singleton()", |s| _ = fake(s, |it| it.singleton()).singleton())],
        is_shared::<dyn Word>,
    );
    check(
        |s| _ = fake(s, |it| it.scoped()),
        &[("add .scoped()", |s| _ = fake(s, |it| it.scoped()).scoped())],
        is_shared::<dyn Word>,
    );
    let meant: [Wire; 2] =
        [|s| _ = fake(s, |it| it.singleton()).transient(), |s| _ = fake(s, |it| it)];
    assert!(meant.into_iter().all(|wire| wired(wire).graph().advice().is_empty()));
}

#[test]
fn advice_removes_the_task_that_a_partial_mock_leaves_running() {
    fn half(s: &mut Builder) {
        container::bind!(s, || 1_u8 => dyn Reader, dyn Writer).singleton().task(idle);
        s.replace::<dyn Reader>(Arc::new(2_u8));
    }
    check(
        half,
        &[
            ("replace all that it is offered as", |s| {
                _ = (half(s), s.replace::<dyn Writer>(Arc::new(2_u8)))
            }),
            (".remove::<u8>()", |s| {
                container::bind!(s, || 1_u8 => dyn Reader, dyn Writer).singleton().task(idle);
                s.remove::<u8>();
                s.instance::<dyn Reader>(Arc::new(2_u8));
            }),
        ],
        |app| !has_task(app) && app.contains::<dyn Reader>(),
    );
}

#[test]
fn advice_removes_or_requires_an_unused_service() {
    fn needed(s: &mut Builder) {
        s.register(|| A);
        s.require::<A>();
    }
    check(
        |s| _ = (needed(s), s.register(|| B)),
        &[
            ("remove it", needed),
            (".require::<B>()", |s| _ = (needed(s), s.require::<B>(), s.register(|| B))),
        ],
        |app| app.graph().nodes().iter().all(|it| it.is_required),
    );
}

#[test]
fn advice_makes_a_server_stop_before_a_task_that_its_requests_use() {
    type Server = Holds<ScopeFactory>;
    fn stops<T: container::Service>(
        it: container::Registration<'_, (T, Arc<Log>)>,
        name: &'static str,
    ) {
        it.singleton()
            .task(move |it, stop| async move { (stop.requested().await, it.1.push_ok(name)).1 });
    }
    fn server(s: &mut Builder) {
        stops(s.register(|it, log| -> (Server, _) { (Holds(it), log) }), "server");
    }
    fn mailer(s: &mut Builder) {
        s.register(Log::default).singleton();
        stops(s.register(|log| (A, log)), "mailer");
        s.register(|_: Arc<(A, Arc<Log>)>| B).scoped();
    }
    check(
        |s| _ = (server(s), mailer(s)),
        &[("so that it stops first", |s| _ = (mailer(s), server(s)))],
        |app| {
            let log = app.resolve::<Log>().unwrap();
            futures_executor::block_on(app.run(async {})).unwrap();
            log.take() == ["server", "mailer"]
        },
    );
}

#[test]
fn advice_removes_the_service_that_would_still_start_after_a_partial_mock() {
    fn eager(s: &mut Builder) {
        container::bind!(s, || 1_u8 => dyn Reader).as_self().singleton().eager();
    }
    fn awaited(s: &mut Builder) {
        container::bind!(s, async || async { anyhow::Ok(1_u8) } => dyn Reader)
            .as_self()
            .singleton();
    }
    fn mock(s: &mut Builder) {
        s.replace::<dyn Reader>(Arc::new(2_u8));
    }
    fn remove(s: &mut Builder) {
        s.remove::<u8>();
        s.instance::<dyn Reader>(Arc::new(2_u8));
    }
    let only_mocks = |app: &Container| {
        app.graph().nodes().iter().all(|it| it.kind == container::graph::NodeKind::Instance)
    };
    let fix = ".remove::<u8>() and give the mock to instance";
    check(
        |s| _ = (eager(s), mock(s)),
        &[
            ("replace all that it is offered as", |s| {
                _ = (eager(s), mock(s), s.replace(Arc::new(2_u8)))
            }),
            (fix, |s| _ = (eager(s), remove(s))),
        ],
        only_mocks,
    );
    check(|s| _ = (awaited(s), mock(s)), &[(fix, |s| _ = (awaited(s), remove(s)))], only_mocks);
}

#[test]
fn advice_gives_a_lifetime_to_a_transaction_or_connection_with_several_dependents() {
    fn transaction(s: &mut Builder) -> container::Registration<'_, A> {
        s.register(|_: Arc<A>| B);
        s.register(|_: Lazy<A>| C).scoped();
        s.register(|| A).on_dispose_with(|_, _| Ok(()))
    }
    /// One transient takes it, and two services take that one.
    fn connection<D: container::Dependency + Send>(
        s: &mut Builder,
    ) -> container::Registration<'_, A> {
        s.register(|| 1_u8).scoped();
        s.register(|_: Arc<A>| B);
        s.register(|_: Arc<B>| C);
        s.register(|_: Arc<B>| 'c');
        s.register_async(|_: D| async { anyhow::Ok(A) })
    }
    let is_shared = |app: &Container| {
        let scope = app.scope();
        let [first, second] =
            [(); 2].map(|()| futures_executor::block_on(scope.resolve_async::<A>()));
        Arc::ptr_eq(&first.unwrap(), &second.unwrap())
    };
    check(|s| _ = transaction(s), &[("add .scoped()", |s| _ = transaction(s).scoped())], is_shared);
    type Nothing = Vec<Arc<u16>>;
    check(
        |s| _ = connection::<Nothing>(s),
        &[("add .singleton()", |s| _ = connection::<Nothing>(s).singleton())],
        is_shared,
    );
    check(
        |s| _ = connection::<Arc<u8>>(s),
        &[("add .scoped()", |s| _ = connection::<Arc<u8>>(s).scoped())],
        is_shared,
    );

    let meant: [Wire; 3] = [
        |s| _ = transaction(s).transient(),
        |s| {
            s.register(|| A).on_dispose(|_| Ok(()));
            s.register(|_: Arc<A>, _: Arc<A>| B);
        },
        |s| {
            s.register(|| A).on_dispose_with(|_, _| Ok(()));
            s.register(|_: Arc<A>| B);
        },
    ];
    meant.into_iter().for_each(|wire| assert_eq!(wired(wire).graph().advice(), []));
}

#[test]
fn using_at_fixes_two_parameters_that_get_the_same_registration() {
    fn login(s: &mut Builder) -> container::Registration<'_, [String; 2]> {
        s.register(container::cloning(|host: String, user: String| [host, user]))
    }
    check(
        |s| {
            s.register(|| String::from("host"));
            login(s);
        },
        &[(".using_at(0, name) and .using_at(1, name)", |s| {
            s.register(|| String::from("host")).named("host");
            s.register(|| String::from("user")).named("user");
            login(s).using_at(0, "host").using_at(1, "user");
        })],
        |app| *app.resolve::<[String; 2]>().unwrap() == ["host", "user"],
    );
}

#[test]
fn a_parameter_marks_as_used_a_service_that_require_cannot_name() {
    fn follow<D: container::Dependency>(rest: Wire, parameter: &str) {
        let wiring = || wired(|s| _ = (rest(s), s.require::<C>()));
        let mut services = wiring();
        services.register(|| C);
        let graph = services.graph();
        assert!(!graph.advice().is_empty());
        graph
            .advice()
            .iter()
            .for_each(|it| says(&it.fix, &["a required service that takes", parameter]));
        let mut services = wiring();
        services.register(|_: D| C);
        assert_eq!(services.build().unwrap().graph().advice(), []);
    }
    follow::<Factory<A, u8>>(|s| _ = s.register_factory(|_: u8| A), "Factory<A, u8>");
    follow::<Vec<Arc<dyn Word>>>(
        |s| ["a", "b"].into_iter().for_each(|it| _ = word(s, it)),
        "Vec<Arc<dyn Word>>",
    );
    follow::<Named<dyn Word>>(
        |s| {
            word(s, "default");
            s.require::<dyn Word>();
            word(s, "other").named("other");
        },
        "Named<dyn Word>",
    );
    follow::<Named<A, u8>>(
        |s| ["a", "b"].into_iter().for_each(|it| _ = s.register_factory(|_: u8| A).named(it)),
        "Named<A, u8>",
    );
}

#[test]
fn advice_merges_the_worker_tasks_of_a_loop_into_a_single_task() {
    fn pool<T>(_: Arc<T>, stop: Stop) -> impl Future<Output = anyhow::Result<()>> {
        let workers = [stop.clone(), stop].map(|stop| idle(Arc::new(A), stop));
        futures_util::TryFutureExt::map_ok(futures_util::future::try_join_all(workers), drop)
    }
    let has_one_task =
        |app: &Container| app.graph().nodes().iter().filter(|it| it.has_task).count() == 1;
    let as_one: Wire = |s| _ = s.register(|| A).singleton().task(pool);
    let slips: [Wire; 2] = [
        |s| (0..3_u8).for_each(|number| _ = s.register(move || number).singleton().task(idle)),
        |s| (0..2).for_each(|_| _ = s.register(|| A).singleton().task(idle)),
    ];
    slips.into_iter().for_each(|slip| {
        check(slip, &[("as one task, and give each a clone of its Stop", as_one)], has_one_task)
    });
}
