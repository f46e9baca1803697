//! Tests the order in which `start_required` builds singletons, and the advice about singletons that
//! are skipped and about optional handler parameters.

use container::axum::Inject;
use futures_executor::block_on;

use crate::prelude::*;

/// A function that adds registrations to a builder.
type Wire = fn(&mut Builder);

/// A wiring mistake that gets advice, together with its correction.
struct Case {
    mistaken: Wire,
    /// Text that the advice must contain.
    fix: &'static str,
    /// The wiring after following the advice.
    corrected: Wire,
}

/// Registers `A` as an async singleton that stands for a connection pool.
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
    for asker in askers {
        for is_pool_first in [false, true] {
            let app = build(|s| {
                if is_pool_first {
                    pool(s);
                    asker(s);
                } else {
                    asker(s);
                    pool(s);
                }
                s.require::<B>();
                s.start_required();
            });
            block_on(app.start()).unwrap();
            app.resolve::<B>().unwrap();
        }
    }
}

#[test]
fn a_singleton_that_is_left_out_gets_advice_and_a_hint_that_name_the_fix() {
    let cases = [
        Case {
            mistaken: |s| _ = pool(s).named("a"),
            fix: ".require::<A>()",
            corrected: |s| {
                pool(s).named("a");
                s.require::<A>();
            },
        },
        Case {
            mistaken: |s| {
                s.register(|| A).singleton().eager();
                pool(s).named("a");
            },
            fix: ".eager()",
            corrected: |s| {
                s.register(|| A).singleton().eager();
                pool(s).named("a").eager();
            },
        },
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
    for Case { mistaken, fix, corrected } in cases {
        let app = started(mistaken);
        let graph = app.graph();
        let [advice] = graph.advice() else { panic!("{:#?}", graph.advice()) };
        says(&advice.to_string(), &["start_required() leaves it out", fix]);
        let text = fails(AsyncRequired, app.resolve_named::<A>("a"));
        assert!(text.contains(fix) && !text.contains("await start()"), "{text}");

        let app = started(corrected);
        assert_eq!(app.graph().advice(), []);
        app.resolve_named::<A>("a").unwrap();
    }
    let unstarted = build(|s| {
        s.start_required();
        s.require::<A>();
        pool(s);
    });
    says(&fails(AsyncRequired, unstarted.resolve::<A>()), &["await start() first"]);
}

/// Declares an axum handler whose only parameter is an `Option<Inject<T>>`.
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

    let absent = build(|s| {
        handler::<A>(s);
        s.strict();
    });
    assert_eq!(absent.graph().advice(), []);
}

#[test]
fn a_near_miss_for_an_optional_handler_parameter_is_only_advice() {
    let cases = [
        Case {
            mistaken: |s| {
                s.optional_scope_input::<A>();
                handler::<Arc<A>>(s);
            },
            fix: "ask for A, not Arc<A>",
            corrected: |s| {
                s.optional_scope_input::<A>();
                handler::<A>(s);
            },
        },
        Case {
            mistaken: |s| {
                s.optional_scope_input::<A>();
                s.register(|_: Option<Arc<Arc<A>>>| B);
            },
            fix: "ask for A, not Arc<A>",
            corrected: |s| {
                s.optional_scope_input::<A>();
                s.register(|_: Option<Arc<A>>| B);
            },
        },
        Case {
            mistaken: |s| {
                handler::<A>(s);
                s.register(|| Arc::new(A));
            },
            fix: "add .flatten()",
            corrected: |s| {
                handler::<A>(s);
                s.register(|| Arc::new(A)).flatten();
            },
        },
        Case {
            mistaken: |s| {
                handler::<dyn Word>(s);
                word(s, "a").singleton().eager();
                word(s, "b").singleton().eager();
            },
            fix: "mark one .as_default()",
            corrected: |s| {
                handler::<dyn Word>(s);
                word(s, "a").singleton().eager();
                word(s, "b").as_default();
            },
        },
    ];
    for Case { mistaken, fix, corrected } in cases {
        let app = build(|s| {
            mistaken(s);
            s.strict();
        });
        let graph = app.graph();
        assert!(
            graph.advice().iter().any(|advice| advice.fix.contains(fix)),
            "{:#?}",
            graph.advice()
        );
        assert_eq!(build(corrected).graph().advice(), []);
    }
}
