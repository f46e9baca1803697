//! The basic rules of registering: transients and singletons, provided types, names, defaults,
//! fallbacks and collections.

use crate::prelude::*;

#[test]
fn a_transient_is_built_each_time_and_a_singleton_once_on_first_use() {
    let built = Counter::default();
    let app = build(|s| {
        s.register(built.numbers()).named("transient");
        s.register(built.numbers()).named("singleton").singleton();
    });
    assert_eq!(built.get(), 0);
    let got = ["transient", "singleton", "transient", "singleton"]
        .map(|name| *app.resolve_named::<usize>(name).unwrap());
    assert_eq!(got, [0, 1, 2, 1]);
}

#[test]
fn all_provided_traits_share_an_instance_and_the_concrete_type_needs_as_self() {
    type Shown = dyn std::fmt::Display + Send + Sync;
    let hidden = build(|s| _ = word(s, "x").implements::<Shown>(|it| it).singleton());
    assert!(std::ptr::addr_eq(
        hidden.resolve_ref::<dyn Word>().unwrap(),
        hidden.resolve_ref::<Shown>().unwrap()
    ));
    assert!(!hidden.contains::<String>());
    says(&fails(Missing, hidden.resolve::<String>()), &["offered only as dyn Word", ".as_self()"]);

    let open = build(|s| _ = word(s, "x").as_self().singleton());
    assert!(std::ptr::addr_eq(
        open.resolve_ref::<dyn Word>().unwrap(),
        open.resolve_ref::<String>().unwrap()
    ));
}

#[test]
fn unsized_and_foreign_types_are_services() {
    let app = build(|s| {
        s.instance::<str>("text".into());
        s.delegate::<[u8]>(|resolver| Ok(resolver.resolve::<str>()?.as_bytes().into())).singleton();
    });
    assert_eq!(app.resolve_ref::<[u8]>().unwrap(), b"text");
}

#[test]
fn a_constructor_takes_sixteen_dependencies_and_more_in_tuples() {
    type N = Arc<usize>;
    let app = build(|s| {
        s.register(Counter::default().numbers());
        s.register(
            |a: N,
             _: N,
             _: N,
             _: N,
             _: N,
             _: N,
             _: N,
             _: N,
             _: N,
             _: N,
             _: N,
             _: N,
             _: N,
             _: N,
             _: N,
             z: (N, N)| { [*a, *z.0, *z.1] },
        );
    });
    assert_eq!(*app.resolve::<[usize; 3]>().unwrap(), [0, 15, 16]);
}

#[test]
fn the_default_is_the_selected_then_the_marked_then_the_unnamed_then_the_only_registration() {
    let expected = ["alone", "unnamed", "marked", "selected"];
    for (level, expected) in expected.into_iter().enumerate() {
        let app = build(|s| {
            if level >= 3 {
                s.select::<dyn Word>(String::from("selected"));
                word(s, "selected").named("selected");
            }
            if level >= 2 {
                word(s, "marked").named("marked").as_default();
            }
            if level >= 1 {
                word(s, "unnamed");
            }
            word(s, "alone").named("alone");
        });
        assert_eq!(default_word(&app), expected);
    }
}

#[test]
fn several_unnamed_registrations_form_a_collection_without_a_default() {
    let app = build(|s| {
        word(s, "a");
        word(s, "b").named("b");
        word(s, "c");
    });
    assert_eq!(words(&app), ["a", "b", "c"]);
    assert!(app.contains::<dyn Word>());
    let text = fails(Ambiguous, app.resolve::<dyn Word>());
    assert_eq!(text.matches("basics.rs").count(), 2, "{text}");
    fails(Ambiguous, app.get::<Option<Arc<dyn Word>>>());
}

#[test]
fn names_are_per_type_and_exact_and_never_fall_back() {
    let app = build(|s| {
        word(s, "unnamed");
        word(s, "lower").named("x");
        s.instance(Arc::new(7_u8)).named("x");
    });
    assert_eq!(app.resolve_named::<dyn Word>("x").unwrap().text(), "lower");
    assert_eq!(*app.resolve_named::<u8>("x").unwrap(), 7);
    says(
        &fails(Missing, app.resolve_named::<dyn Word>("X")),
        &["known names: \"x\"", "did you mean \"x\""],
    );
}

#[test]
fn a_fallback_and_its_dependencies_are_dropped_for_an_earlier_or_later_registration() {
    // The fallback depends on `A`, which is missing, so the build fails unless the fallback is
    // dropped.
    let fallback = |s: &mut Builder| {
        s.register(|_: Arc<A>| String::new()).implements::<dyn Word>(|it| it).if_absent();
    };
    let app = build(|s| {
        fallback(s);
        word(s, "real");
        fallback(s);
        word(s, "first").named("other").if_absent();
        word(s, "second").named("other").if_absent();
    });
    assert_eq!(words(&app), ["real", "first"]);

    let mut fork = app.fork();
    word(&mut fork, "later").named("other");
    assert_eq!(words(&fork.build().unwrap()), ["real", "later"]);
}

#[test]
fn using_names_a_dependency_by_type_or_position() {
    type W = dyn Word;
    let app = build(|s| {
        word(s, "a").named("a");
        word(s, "b").named("b");
        s.register(
            |one: Arc<W>,
             two: Option<Arc<W>>,
             three: Lazy<W>,
             four: Factory<W>,
             five: Option<Arc<W>>| {
                assert!(five.is_none());
                [one, two.unwrap(), three.get().unwrap(), four.create().unwrap()]
                    .map(|word| word.text())
                    .concat()
            },
        )
        .using::<W>("a")
        .using_at(2, "b")
        .using_at(4, "absent");
    });
    assert_eq!(*app.resolve::<String>().unwrap(), "aaba");
}

#[test]
fn an_option_is_none_only_when_nothing_is_registered() {
    let app = build(|s| {
        s.try_register(|| Err::<A, _>(std::fmt::Error));
        s.register(Holds::<Option<Arc<A>>>);
        s.register(Holds::<Option<Arc<B>>>);
    });
    fails(Failed, app.resolve::<Holds<Option<Arc<A>>>>());
    assert!(app.resolve::<Holds<Option<Arc<B>>>>().unwrap().0.is_none());
    assert!(app.resolve_all::<B>().unwrap().is_empty());
}

#[test]
fn a_composite_is_left_out_of_its_own_collection() {
    let join = |all: Vec<Arc<dyn Word>>| all.iter().map(|word| word.text()).collect::<String>();
    for by_delegate in [false, true] {
        let app = build(|s| {
            word(s, "a");
            if by_delegate {
                s.delegate::<dyn Word>(move |resolver| Ok(Arc::new(join(resolver.resolve_all()?))))
                    .as_default();
            } else {
                s.register(join).implements::<dyn Word>(|it| it).as_default();
            }
            word(s, "b");
        });
        assert_eq!(words(&app), ["a", "ab", "b"]);
    }
}

#[test]
fn build_constructs_eager_singletons_and_contains_constructs_nothing() {
    let built = Counter::default();
    let app = build(|s| {
        s.register(built.numbers()).eager().singleton().named("eager");
        s.register(built.numbers()).singleton();
    });
    assert!(app.contains::<usize>() && !app.contains::<A>());
    assert_eq!(built.get(), 1);
    assert_eq!(*app.resolve_named::<usize>("eager").unwrap(), 0);
}

#[test]
fn resolve_ref_rejects_a_transient_without_calling_its_constructor() {
    let built = Counter::default();
    let app = build(|s| _ = s.register(built.numbers()));
    says(&fails(NotSingleton, app.resolve_ref::<usize>()), &["transient", "use resolve"]);
    assert_eq!(built.get(), 0);
}

#[test]
fn each_of_hundreds_of_types_resolves_to_its_own_instance() {
    struct Numbered<const X: usize, const Y: usize>(usize);
    /// Calls the macro `$do` with each of the 200 pairs of `X` in `0..10` and `Y` in `0..20`.
    macro_rules! each {
        ($do:ident) => { each!($do: 0 1 2 3 4 5 6 7 8 9) };
        ($do:ident: $($x:literal)*) => { $(each!($do, $x: 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19);)* };
        ($do:ident, $x:literal: $($y:literal)*) => { $($do!($x, $y);)* };
    }
    let mut services = Container::builder();
    macro_rules! register {
        ($x:literal, $y:literal) => {
            services.instance(Arc::new(Numbered::<$x, $y>($x * 20 + $y)))
        };
    }
    each!(register);
    let app = services.build().unwrap();
    let mut found = Vec::new();
    macro_rules! resolve {
        ($x:literal, $y:literal) => {
            found.push(app.resolve::<Numbered<$x, $y>>().unwrap().0)
        };
    }
    each!(resolve);
    assert_eq!(found, (0..200).collect::<Vec<_>>());
    assert!(!app.contains::<Numbered<10, 0>>());
}

#[test]
fn the_public_types_have_the_promised_traits() {
    /// Returns the `Debug` text of a value. Compiles only for types that threads can clone and
    /// share.
    fn shared<T: Clone + Send + Sync + std::fmt::Debug>(value: &T) -> String {
        format!("{value:?}")
    }
    /// Returns the size of `T`. Compiles only for error types that threads can share.
    fn error<T: std::error::Error + Send + Sync + 'static>() -> usize {
        size_of::<T>()
    }
    let app = build(|s| _ = word(s, "x").named("x"));
    says(&shared(&app), &["Container", "registrations: 1"]);
    says(&shared(&app.scope()), &["Scope"]);
    says(&shared(&app.get::<Lazy<dyn Word>>().unwrap()), &["Lazy<dyn", "Word>"]);
    says(&shared(&app.get::<Factory<dyn Word>>().unwrap()), &["Factory<dyn", "Word"]);
    says(&shared(&app.get::<Named<dyn Word>>().unwrap()), &["Named<dyn", "\"x\""]);
    assert_eq!(error::<container::Error>(), size_of::<usize>());
    error::<container::BuildError>();
}

#[test]
fn name_lookup_compares_every_byte_among_few_or_many_names() {
    for length in 0..20 {
        for other_names in [0, 20] {
            let name = "a".repeat(length);
            let app = build(|s| {
                s.register(|| A).named(&name);
                for n in 0..other_names {
                    s.register(|| A).named(n.to_string());
                }
            });
            app.resolve_named::<A>(&name).unwrap();
            fails(Missing, app.resolve_named::<A>(&format!("{name}a")));
            fails(Missing, app.resolve_named::<A>(&format!("\0{name}")));
            for position in 0..length {
                let mut other = name.clone();
                other.replace_range(position..=position, "b");
                fails(Missing, app.resolve_named::<A>(&other));
            }
        }
    }
}
