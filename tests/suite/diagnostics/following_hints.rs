//! Follows the hint of each kind of problem exactly as it is written, and checks that the wiring
//! then works.

use crate::prelude::*;
use crate::support::hints::{Wire, check, needs, nothing};

/// A generic service trait, for hints that must repeat a type argument.
trait Repo<T>: Send + Sync {}

/// An implementation of `Repo<T>` whose name contains the name of the trait.
struct SqlRepo<T>(T);
impl<T: Send + Sync> Repo<T> for SqlRepo<T> {}

fn boxed_repo() -> Box<dyn Repo<A>> {
    Box::new(SqlRepo(A))
}

fn shared_repo() -> Arc<dyn Repo<A>> {
    Arc::new(SqlRepo(A))
}

#[test]
fn hints_fix_a_missing_service_that_has_no_near_miss() {
    check(
        Missing,
        |s| _ = needs::<Arc<A>>(s),
        nothing,
        &[
            ("register a function that returns A", |s| _ = s.register(|| A)),
            ("a ready one with instance", |s| _ = s.instance(Arc::new(A))),
        ],
    );
    check(
        Missing,
        |s| _ = needs::<Arc<A>>(s).using::<A>("x"),
        nothing,
        &[("must be .named(\"x\")", |s| _ = s.register(|| A).named("x"))],
    );
    check(
        Missing,
        |s| _ = needs::<Factory<A, u8>>(s),
        nothing,
        &[("takes u8 first and returns A with register_factory", |s| {
            s.register_factory(|_: u8| A);
        })],
    );
    check(
        Missing,
        |s| _ = needs::<Factory<dyn Word, u8>>(s),
        nothing,
        &[("register_factory, and add .implements::<dyn Word>(|it| it)", |s| {
            s.register_factory(|n: u8| n.to_string()).implements::<dyn Word>(|it| it);
        })],
    );
}

#[test]
fn hints_fix_a_service_that_is_wrapped_in_a_result_a_pointer_or_a_future() {
    let plain: Wire = |s| _ = needs::<Arc<A>>(s);
    let dynamic: Wire = |s| _ = needs::<Arc<dyn Repo<A>>>(s);
    let factory: Wire = |s| _ = needs::<Factory<A, u8>>(s);
    check(
        Missing,
        plain,
        |s| _ = s.register(|| anyhow::Ok(A)),
        &[("with try_register", |s| _ = s.try_register(|| anyhow::Ok(A)))],
    );
    check(
        Missing,
        factory,
        |s| _ = s.register_factory(|_: u8| anyhow::Ok(A)),
        &[("with try_register_factory", |s| _ = s.try_register_factory(|_: u8| anyhow::Ok(A)))],
    );
    check(
        Missing,
        dynamic,
        |s| _ = s.register(shared_repo),
        &[("a pointer too many: add .flatten()", |s| _ = s.register(shared_repo).flatten())],
    );
    check(
        Missing,
        dynamic,
        |s| _ = s.instance(Arc::new(shared_repo())),
        &[("add .flatten()", |s| _ = s.instance(Arc::new(shared_repo())).flatten())],
    );
    check(
        Missing,
        dynamic,
        |s| _ = s.register(boxed_repo),
        &[("return an Arc and add .flatten()", |s| _ = s.register(shared_repo).flatten())],
    );
    check(
        Missing,
        dynamic,
        |s| _ = s.register(|| anyhow::Ok(shared_repo())),
        &[("try_register, and add .flatten()", |s| {
            s.try_register(|| anyhow::Ok(shared_repo())).flatten();
        })],
    );
    check(
        Missing,
        plain,
        |s| _ = s.register(|| async { A }),
        &[("register_async, and have it give a Result", |s| {
            s.register_async(|| async { anyhow::Ok(A) });
        })],
    );
    check(
        Missing,
        factory,
        |s| _ = s.register_factory(|_: u8| async { anyhow::Ok(A) }),
        &[("register_async_factory", |s| {
            s.register_async_factory(|_: u8| async { anyhow::Ok(A) });
        })],
    );
}

#[test]
fn hints_fix_a_dependency_of_the_wrong_form() {
    check(
        Missing,
        |s| _ = s.register_factory(|_: u8| A),
        |s| _ = needs::<Arc<A>>(s),
        &[("take Factory<A, u8>", |s| _ = needs::<Factory<A, u8>>(s))],
    );
    check(
        Missing,
        |s| _ = s.register(|| A),
        |s| _ = needs::<Factory<A, u8>>(s),
        &[("take Factory<A>", |s| _ = needs::<Factory<A>>(s))],
    );
    check(
        Missing,
        |s| _ = s.register(|| A),
        |s| _ = needs::<Arc<Arc<A>>>(s),
        &[("ask for A, not Arc<A>", |s| _ = needs::<Arc<A>>(s))],
    );
    check(
        Missing,
        |s| _ = needs::<Arc<String>>(s),
        |s| _ = word(s, "x"),
        &[("add .as_self()", |s| _ = word(s, "x").as_self())],
    );
    let factory: Wire =
        |s| _ = s.register_factory(|n: u8| n.to_string()).implements::<dyn Word>(|it| it);
    check(
        Missing,
        factory,
        |s| _ = needs::<Arc<String>>(s),
        &[("only as Factory<dyn Word, u8>: ask for that", |s| {
            needs::<Factory<dyn Word, u8>>(s);
        })],
    );
}

#[test]
fn hints_fix_an_implementation_that_does_not_provide_its_trait() {
    let rest: Wire = |s| {
        needs::<Arc<dyn Repo<A>>>(s);
        s.register(|_: Arc<SqlRepo<A>>| B);
    };
    check(
        Missing,
        rest,
        |s| _ = s.register(|| SqlRepo(A)),
        &[("add .implements::<dyn Repo<A>>(|it| it).as_self()", |s| {
            s.register(|| SqlRepo(A)).implements::<dyn Repo<A>>(|it| it).as_self();
        })],
    );
    let other_entity: Wire = |s| {
        needs::<Arc<dyn Repo<A>>>(s);
        s.register(|| SqlRepo(B)).implements::<dyn Repo<B>>(|it| it);
    };
    check(
        Missing,
        other_entity,
        nothing,
        &[("register an implementation with .implements::<dyn Repo<A>>", |s| {
            s.register(|| SqlRepo(A)).implements::<dyn Repo<A>>(|it| it);
        })],
    );

    struct RepoUser;
    let text = problem(Missing, |s| _ = s.register(|_: Arc<dyn Repo<A>>| RepoUser));
    assert!(!text.contains("is one"), "{text}");
}

#[test]
fn hints_fix_ambiguous_and_duplicate_registrations() {
    fn two(services: &mut Builder) {
        for _ in 0..2 {
            services.register(|| A).scoped();
        }
    }
    check(
        Ambiguous,
        |s| _ = needs::<Arc<A>>(s),
        two,
        &[
            ("mark one .as_default()", |s| {
                s.register(|| A);
                s.register(|| A).as_default();
            }),
            ("name them and choose with select", |s| {
                for name in ["x", "y"] {
                    s.register(|| A).named(name);
                }
                s.select::<A>("x");
            }),
        ],
    );
    check(
        Ambiguous,
        two,
        |s| _ = needs::<ScopeFactory<A>>(s).singleton(),
        &[("Vec<ScopeFactory<A>>", |s| _ = needs::<Vec<ScopeFactory<A>>>(s).singleton())],
    );
    check(
        Ambiguous,
        two,
        |s| _ = needs::<Lazy<A>>(s),
        &[("Vec<Lazy<A>>", |s| _ = needs::<Vec<Lazy<A>>>(s))],
    );
    let factories: Wire = |s| {
        for _ in 0..2 {
            s.register_factory(|_: u8| A);
        }
    };
    check(
        Ambiguous,
        factories,
        |s| _ = needs::<Factory<A, u8>>(s),
        &[("Vec<Factory<A, u8>>", |s| {
            s.register(|all: Vec<Factory<A, u8>>| assert_eq!(all.len(), 2));
        })],
    );
    check(
        Ambiguous,
        two,
        |s| _ = s.replace(Arc::new(A)),
        &[("remove::<A>() first and register this without replacing", |s| {
            s.remove::<A>();
            s.instance(Arc::new(A));
        })],
    );
    let named: Wire = |s| {
        for name in ["x", "y"] {
            s.register(|| A).named(name);
        }
    };
    check(
        Ambiguous,
        named,
        |s| _ = s.replace(Arc::new(A)),
        &[("with .named(name)", |s| _ = s.replace(Arc::new(A)).named("x"))],
    );
    check(
        Ambiguous,
        named,
        |s| _ = needs::<Arc<A>>(s),
        &[("by name with select or .using", |s| _ = needs::<Arc<A>>(s).using::<A>("x"))],
    );
    check(
        Duplicate,
        named,
        |s| _ = s.register(|| A).named("x"),
        &[
            ("rename one", |s| _ = s.register(|| A).named("z")),
            (".replacing()", |s| _ = s.register(|| A).named("x").replacing()),
        ],
    );
    check(Missing, named, |s| s.select::<A>("z"), &[("use one of them", |s| s.select::<A>("y"))]);
}

#[test]
fn hints_fix_incompatible_lifetimes_and_cycles() {
    let scoped: Wire = |s| _ = s.register(|| A).scoped();
    check(
        Captive,
        scoped,
        |s| _ = needs::<Lazy<A>>(s).singleton().eager(),
        &[
            ("take it as ScopeFactory<_>", |s| _ = needs::<ScopeFactory<A>>(s).singleton().eager()),
            ("make C .scoped() and not .eager()", |s| _ = needs::<Lazy<A>>(s).scoped()),
        ],
    );
    check(
        Captive,
        |s| _ = s.register(|| A).per_thread(),
        |s| _ = needs::<Arc<A>>(s).singleton(),
        &[("take it as Factory<_>", |s| _ = needs::<Factory<A>>(s).singleton())],
    );
    let disposable: Wire = |s| _ = s.register(|| A).on_dispose(|_| Ok(()));
    check(
        ScopeRequired,
        disposable,
        |s| _ = needs::<Factory<A>>(s).singleton(),
        &[
            ("ScopeFactory<_>", |s| _ = needs::<ScopeFactory<A>>(s).singleton()),
            ("a single instance as Arc<_>", |s| _ = needs::<Arc<A>>(s).singleton()),
        ],
    );
    let with_argument: Wire = |s| _ = s.register_factory(|_: u8| A).on_dispose(|_| Ok(()));
    check(
        ScopeRequired,
        with_argument,
        |s| _ = needs::<Factory<A, u8>>(s).singleton(),
        &[
            ("take a ScopeFactory, and get the handle", |s| {
                s.try_register(|scopes: ScopeFactory| {
                    scopes.open()?.get::<Factory<A, u8>>()?.create_with(1)
                })
                .singleton();
            }),
            ("make C .scoped()", |s| _ = needs::<Factory<A, u8>>(s).scoped()),
        ],
    );
    check(
        Cycle,
        |s| _ = s.register(|_: Arc<C>| A),
        |s| _ = needs::<Arc<A>>(s),
        &[("Lazy<", |s| _ = needs::<Lazy<A>>(s))],
    );
}

#[test]
fn hints_fix_options_that_do_not_apply() {
    check(
        InvalidOption,
        nothing,
        |s| _ = s.register(|| A).eager(),
        &[("make it .singleton()", |s| _ = s.register(|| A).eager().singleton())],
    );
    check(
        InvalidOption,
        nothing,
        |s| _ = s.register(|| A).on_recycle(|_| Ok(())),
        &[("make it .pooled(max)", |s| _ = s.register(|| A).on_recycle(|_| Ok(())).pooled(1))],
    );
    let text = problem(InvalidOption, |s| _ = s.register_factory(|_: u8| A).eager());
    assert!(text.ends_with("help: remove .eager()"), "{text}");
}

#[test]
fn hints_fix_a_replacement_with_the_wrong_run_time_argument() {
    check(
        Missing,
        |s| _ = s.register_factory(|_: u8| A),
        |s| _ = s.register(|| A).replacing(),
        &[
            ("replace::<A>(mock)", |s| _ = s.replace::<A>(Arc::new(A))),
            ("register_factory(|_: u8| Fake).replacing()", |s| {
                s.register_factory(|_: u8| A).replacing();
            }),
        ],
    );
    check(
        Missing,
        |s| _ = word(s, "real"),
        |s| {
            s.register_factory(|_: u8| String::new()).implements::<dyn Word>(|it| it).replacing();
        },
        &[
            ("replace::<dyn Word>(mock)", |s| _ = s.replace::<dyn Word>(Arc::new(String::new()))),
            ("register(|| Fake).implements::<dyn Word>(|it| it).replacing()", |s| {
                s.register(String::new).implements::<dyn Word>(|it| it).replacing();
            }),
        ],
    );
}

#[test]
fn hints_turn_a_replacement_that_depends_on_the_replaced_service_into_a_decorator() {
    let rests: [Wire; 2] = [
        |s| _ = word(s, "real"),
        |s| {
            word(s, "real");
            s.decorate(|inner: Arc<dyn Word>| inner);
        },
    ];
    for rest in rests {
        check(
            Cycle,
            rest,
            |s| {
                s.register(|inner: Arc<dyn Word>| inner.text())
                    .implements::<dyn Word>(|it| it)
                    .replacing();
            },
            &[("decorate(|inner: Arc<dyn Word>| -> Arc<dyn Word>", |s| {
                s.decorate(|inner: Arc<dyn Word>| -> Arc<dyn Word> { Arc::new(inner.text()) })
            })],
        );
    }
}
