//! Follows the advice on repeated, mismatched and unused registrations exactly as it is written.
//! Each fix must correct the mistake and keep the rest of the wiring.

use crate::prelude::*;
use crate::support::advice::{Reader, Writer, check_advice};
use crate::support::auto_registered::Local;
use crate::support::hints::Wire;

#[test]
fn include_fixes_a_repeated_registration_and_keeps_the_rest_of_the_collection() {
    fn mail(s: &mut Builder) {
        s.register(|| String::from("mail")).implements::<dyn Word>(|it| it);
    }
    check_advice(
        |s| {
            mail(s);
            mail(s);
            word(s, "audit");
        },
        &[("include(function)", |s| {
            s.include(mail);
            s.include(mail);
            word(s, "audit");
        })],
        |app| words(app) == ["mail", "audit"],
    );
}

#[test]
fn include_fixes_a_repeated_decorator() {
    fn cache(s: &mut Builder) {
        s.decorate(|inner: Arc<dyn Word>| -> Arc<dyn Word> { Arc::new(inner.text() + " cached") });
    }
    check_advice(
        |s| {
            cache(s);
            cache(s);
            cache(s);
            word(s, "word");
        },
        &[("include(function)", |s| {
            s.include(cache);
            s.include(cache);
            word(s, "word");
        })],
        |app| default_word(app) == "word cached",
    );
    let in_a_loop = wired(|s| {
        word(s, "word");
        for mark in ["a", "b"] {
            s.decorate(move |inner: Arc<dyn Word>| -> Arc<dyn Word> {
                Arc::new(inner.text() + mark)
            });
        }
    });
    assert_eq!(in_a_loop.graph().advice(), []);
}

#[test]
fn chaining_implements_makes_two_traits_share_a_singleton() {
    check_advice(
        |s| {
            s.register(|| 1_u8).implements::<dyn Reader>(|it| it).singleton();
            s.register(|| 1_u8).implements::<dyn Writer>(|it| it).singleton();
        },
        &[("chain an .implements for each", |s| {
            container::bind!(s, || 1_u8 => dyn Reader, dyn Writer).singleton();
        })],
        |app| {
            let reader = app.resolve::<dyn Reader>().unwrap();
            let writer = app.resolve::<dyn Writer>().unwrap();
            std::ptr::addr_eq(Arc::as_ptr(&reader), Arc::as_ptr(&writer))
        },
    );
}

#[test]
fn advice_fixes_a_collection_or_option_that_is_empty_because_of_a_near_miss() {
    type Bounded = dyn Reader + Send + Sync;
    /// Registers a `usize` that is the number of services in the dependency `D`.
    fn register_count<D: container::Dependency + IntoIterator>(s: &mut Builder) {
        s.register(|all: D| all.into_iter().count());
    }
    fn plain(s: &mut Builder) {
        s.register(|| 1_u8).implements::<dyn Reader>(|it| it);
    }
    fn bounded(s: &mut Builder) {
        s.register(|| 1_u8).implements::<Bounded>(|it| it);
    }
    let receives_one_reader = |app: &Container| *app.resolve::<usize>().unwrap() == 1;
    check_advice(
        |s| {
            register_count::<Vec<Arc<Bounded>>>(s);
            plain(s);
        },
        &[
            ("ask for dyn Reader,", |s| {
                register_count::<Vec<Arc<dyn Reader>>>(s);
                plain(s);
            }),
            ("register it as dyn Reader + S", |s| {
                register_count::<Vec<Arc<Bounded>>>(s);
                bounded(s);
            }),
        ],
        receives_one_reader,
    );
    check_advice(
        |s| {
            register_count::<Option<Lazy<dyn Reader>>>(s);
            bounded(s);
        },
        &[("ask for dyn Reader + S", |s| {
            register_count::<Option<Lazy<Bounded>>>(s);
            bounded(s);
        })],
        receives_one_reader,
    );

    /// Registers a whole `Vec` of readers as a single service.
    fn whole(s: &mut Builder) {
        s.register(|| vec![Arc::new(1_u8) as Arc<dyn Reader>]);
    }
    check_advice(
        |s| {
            register_count::<Vec<Arc<dyn Reader>>>(s);
            whole(s);
        },
        &[
            ("each member on its own as dyn Reader", |s| {
                register_count::<Vec<Arc<dyn Reader>>>(s);
                plain(s);
            }),
            ("the whole as Arc<Vec<Arc<dyn Reader>>>", |s| {
                whole(s);
                s.register(|all: Arc<Vec<Arc<dyn Reader>>>| all.len());
            }),
        ],
        receives_one_reader,
    );
    check_advice(
        |s| {
            register_count::<Option<Arc<dyn Reader>>>(s);
            s.register(|| Some(Arc::new(1_u8) as Arc<dyn Reader>));
        },
        &[("on its own as dyn Reader", |s| {
            register_count::<Option<Arc<dyn Reader>>>(s);
            plain(s);
        })],
        receives_one_reader,
    );
}

#[test]
fn advice_fixes_a_type_that_is_registered_both_automatically_and_by_hand() {
    check_advice(
        |s| {
            s.register_auto();
            s.register_type::<Local>();
        },
        &[
            ("delete this register_type", Builder::register_auto),
            ("call remove::<Local>() between", |s| {
                s.register_auto();
                s.remove::<Local>();
                s.register_type::<Local>();
            }),
        ],
        |app| {
            app.graph().nodes().iter().filter(|node| node.title.starts_with("Local")).count() == 1
        },
    );
}

#[test]
fn advice_removes_or_requires_an_unused_service() {
    fn needed(s: &mut Builder) {
        s.register(|| A);
        s.require::<A>();
    }
    check_advice(
        |s| {
            needed(s);
            s.register(|| B);
        },
        &[
            ("remove it", needed),
            (".require::<B>()", |s| {
                needed(s);
                s.require::<B>();
                s.register(|| B);
            }),
        ],
        |app| app.graph().nodes().iter().all(|node| node.is_required),
    );
}

#[test]
fn using_at_fixes_two_parameters_that_get_the_same_registration() {
    fn login(s: &mut Builder) -> container::Registration<'_, [String; 2]> {
        s.register(container::cloning(|host: String, user: String| [host, user]))
    }
    check_advice(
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
    /// Asserts that the advice on the unused services of `rest` suggests `parameter`, and that a
    /// required service with a parameter of type `D` removes the advice.
    fn follow<D: container::Dependency>(rest: Wire, parameter: &str) {
        let wiring = || {
            wired(|s| {
                rest(s);
                s.require::<C>();
            })
        };
        let mut services = wiring();
        services.register(|| C);
        let graph = services.graph();
        assert!(!graph.advice().is_empty());
        for advice in graph.advice() {
            says(&advice.fix, &["a required service that takes", parameter]);
        }
        let mut services = wiring();
        services.register(|_: D| C);
        assert_eq!(services.build().unwrap().graph().advice(), []);
    }
    follow::<Factory<A, u8>>(|s| _ = s.register_factory(|_: u8| A), "Factory<A, u8>");
    follow::<Vec<Arc<dyn Word>>>(
        |s| {
            for text in ["a", "b"] {
                word(s, text);
            }
        },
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
        |s| {
            for name in ["a", "b"] {
                s.register_factory(|_: u8| A).named(name);
            }
        },
        "Named<A, u8>",
    );
}
