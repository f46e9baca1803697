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
fn a_handler_that_is_registered_twice_stays_beside_the_others() {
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
fn a_module_that_is_called_twice_decorates_twice() {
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
fn a_singleton_for_each_trait() {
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
fn a_collection_of_the_same_trait_with_other_auto_traits_is_empty() {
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
fn a_type_that_auto_finds_is_registered_by_hand_too() {
    use crate::macros::Local;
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
fn a_fake_without_a_lifetime_of_its_own() {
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
fn a_mock_of_one_trait_leaves_the_task_running() {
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
fn a_service_that_nothing_needs() {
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
fn a_server_that_outlasts_the_mailer() {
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
