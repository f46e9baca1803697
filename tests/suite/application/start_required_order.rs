//! What `start_required` builds first, and what it says of the singletons that it leaves out.

use container::axum::Inject;
use futures_executor::block_on;

use crate::prelude::*;

fn pool(services: &mut Builder) -> container::Registration<'_, A> {
    let connect = || async {
        pause().await;
        anyhow::Ok(A)
    };
    services.register_async(connect).singleton()
}

#[test]
fn async_singletons_are_built_before_the_sync_singletons_that_resolve_through_handles_or_delegates()
{
    let askers: [fn(&mut Builder); 3] = [
        |s| _ = s.delegate(|from| Ok(from.resolve::<A>().map(|_| Arc::new(B))?)).singleton(),
        |s| _ = s.try_register(|pools: Factory<A>| pools.create().map(|_| B)).singleton(),
        |s| _ = s.try_register(|pool: Lazy<A>| pool.get().map(|_| B)).singleton(),
    ];
    for (asker, is_pool_first) in askers.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let app = build(|s| {
            if is_pool_first {
                _ = pool(s)
            } else {
                asker(s)
            }
            if is_pool_first {
                asker(s)
            } else {
                _ = pool(s)
            }
            s.require::<B>();
            s.start_required();
        });
        block_on(app.start()).unwrap();
        app.resolve::<B>().unwrap();
    }
}

#[test]
fn a_singleton_that_is_left_out_gets_advice_and_a_hint_that_name_the_fix() {
    type Wire = fn(&mut Builder);
    let cases: [(Wire, &str, Wire); 2] = [
        (
            |s| _ = pool(s).named("a"),
            ".require::<A>()",
            |s| {
                pool(s).named("a");
                s.require::<A>();
            },
        ),
        (
            |s| {
                s.register(|| A).singleton().eager();
                pool(s).named("a");
            },
            ".eager()",
            |s| {
                s.register(|| A).singleton().eager();
                pool(s).named("a").eager();
            },
        ),
    ];
    let started = |wire: Wire| {
        let app = build(|s| {
            s.register(|| C).singleton().task(|_, _| async { Ok(()) });
            s.start_required();
            wire(s);
        });
        block_on(app.start()).unwrap();
        app
    };
    for (slip, fix, mend) in cases {
        let app = started(slip);
        let graph = app.graph();
        let [advice] = graph.advice() else { panic!("{:#?}", graph.advice()) };
        says(&advice.to_string(), &["start_required() leaves it out", fix]);
        let text = fails(AsyncRequired, app.resolve_named::<A>("a"));
        assert!(text.contains(fix) && !text.contains("await start()"), "{text}");

        let app = started(mend);
        assert_eq!(app.graph().advice(), []);
        app.resolve_named::<A>("a").unwrap();
    }
    let unstarted = build(|s| _ = (s.start_required(), s.require::<A>(), pool(s)));
    says(&fails(AsyncRequired, unstarted.resolve::<A>()), &["await start() first"]);
}

fn handler<T: ?Sized>(services: &mut Builder) {
    _ = services.handler(async |_: Option<Inject<T>>| ());
}

#[test]
fn start_builds_the_service_of_an_optional_handler_parameter_if_registered() {
    let app = build(|s| {
        s.try_register(|| "no cache".parse::<u8>()).singleton();
        _ = s.handler(async |_: Inject<A>, (_, _): (u16, Option<Inject<u8>>)| ());
        s.register(|| A);
        s.start_required();
    });
    assert_eq!(app.graph().advice(), []);
    fails(Failed, block_on(app.start()));

    let absent = build(|s| _ = (handler::<A>(s), s.strict()));
    assert_eq!(absent.graph().advice(), []);
}

#[test]
fn a_near_miss_for_an_optional_handler_parameter_is_only_advice() {
    type Wire = fn(&mut Builder);
    let cases: [(Wire, &str, Wire); 4] = [
        (
            |s| _ = (s.optional_scope_input::<A>(), handler::<Arc<A>>(s)),
            "ask for A, not Arc<A>",
            |s| _ = (s.optional_scope_input::<A>(), handler::<A>(s)),
        ),
        (
            |s| _ = (s.optional_scope_input::<A>(), s.register(|_: Option<Arc<Arc<A>>>| B)),
            "ask for A, not Arc<A>",
            |s| _ = (s.optional_scope_input::<A>(), s.register(|_: Option<Arc<A>>| B)),
        ),
        (
            |s| _ = (handler::<A>(s), s.register(|| Arc::new(A))),
            "add .flatten()",
            |s| _ = (handler::<A>(s), s.register(|| Arc::new(A)).flatten()),
        ),
        (
            |s| {
                _ = (
                    handler::<dyn Word>(s),
                    ["a", "b"].map(|it| _ = word(s, it).singleton().eager()),
                )
            },
            "mark one .as_default()",
            |s| {
                handler::<dyn Word>(s);
                word(s, "a").singleton().eager();
                word(s, "b").as_default();
            },
        ),
    ];
    for (slip, fix, mend) in cases {
        let graph = build(|s| _ = (slip(s), s.strict())).graph();
        assert!(graph.advice().iter().any(|it| it.fix.contains(fix)), "{:#?}", graph.advice());
        assert_eq!(build(mend).graph().advice(), []);
    }
}
