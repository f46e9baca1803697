//! How the text of a problem names types and dependents, and which fixes its hints suggest.

use crate::prelude::*;
use crate::support::hints::Wire;

#[test]
fn hints_name_the_likely_mistake() {
    struct Mailer;
    struct Mailers;

    let cases: [(Wire, &str); 7] = [
        (|s| _ = s.register(|| Ok::<_, std::fmt::Error>(Mailer)), "try_register"),
        (|s| _ = s.register(|| async { anyhow::Ok(Mailer) }), "register_async"),
        (|s| _ = s.register(|| Arc::new(Mailer)), "a pointer too many"),
        (|s| _ = s.register(|| Box::new(Mailer)), "a pointer too many"),
        (|s| _ = s.register_factory(|_: u8| Mailer), "take Factory<Mailer, u8>"),
        (|s| _ = s.register(|| Mailers), "did you mean Mailers"),
        (
            |s| _ = s.register(|| Ok::<_, std::fmt::Error>(Mailers)),
            "register a function that returns Mailer",
        ),
    ];
    for (mistake, hint) in cases {
        let text = problem(Missing, |s| {
            mistake(s);
            s.register(|_: Arc<Mailer>| A);
        });
        says(&text, &["help: ", hint]);
    }
    let app = build(|s| _ = s.register(|| Mailer));
    says(&fails(Missing, app.resolve::<Arc<Mailer>>()), &["ask for Mailer, not Arc<Mailer>"]);
    says(&fails(Missing, app.get::<Factory<Mailer, u8>>()), &["takes no run-time argument"]);
    says(&fails(Missing, app.get::<Factory<A, u8>>()), &["Factory<A, u8>", "register_factory"]);
    says(&fails(Missing, app.resolve_named::<Mailer>("x")), &["add .named(\"x\")"]);
}

#[test]
fn types_with_the_same_short_name_are_distinct_and_are_reported_with_paths() {
    mod one {
        pub struct Config(pub u8);
    }
    mod two {
        pub struct Config(pub u8);
    }
    let app = build(|s| {
        s.register(|| one::Config(1));
        s.register(|| two::Config(2));
    });
    assert_eq!(
        [app.resolve::<one::Config>().unwrap().0, app.resolve::<two::Config>().unwrap().0],
        [1, 2]
    );
    let text = problem(Missing, |s| {
        s.register(|| one::Config(1));
        s.register(|_: Arc<two::Config>| Vec::<Option<A>>::new());
    });
    says(
        &text,
        &[
            "two::Config\n",
            "needed by Vec<Option<A>> (",
            "one::Config",
            "a different type with the same name",
        ],
    );
}

#[test]
fn a_generic_type_is_suggested_as_an_implementation_only_for_matching_type_arguments() {
    trait Store<T>: Send + Sync {}
    struct SqlStore<T>(T);
    let app = build(|s| {
        s.register(|| SqlStore(0_u8));
        s.register(|| Holds(A));
    });
    says(&fails(Missing, app.resolve::<dyn Store<u8>>()), &["if SqlStore<u8> (", "is one"]);
    assert!(!fails(Missing, app.resolve::<dyn Store<A>>()).contains("SqlStore"));
    says(&fails(Missing, app.resolve::<Holds<B>>()), &["returns Holds<B>", "other type arguments"]);
}

#[test]
fn a_closure_is_named_after_its_function() {
    fn greeter() -> impl Fn() -> A {
        || A
    }
    assert_eq!(build(|s| _ = s.register(greeter)).graph().nodes()[0].title, "greeter::{{closure}}");
}

#[test]
fn a_missing_service_shows_its_eight_nearest_dependents() {
    let text = problem(Missing, |s| {
        chain(s, 20, |registration| registration);
        s.register(|_: Arc<A>| 1_usize).named("1").replacing();
    });
    says(&text, &["needed by usize \"8\"", "-> usize \"1\""]);
}

#[test]
fn only_the_first_24_problems_get_a_spelling_suggestion() {
    let report = wired(|s| {
        s.register(|| A).named("primary-00");
        for n in 1..=30 {
            s.register(|_: Arc<A>| B).using::<A>(format!("primary-{n:02}"));
        }
    })
    .build()
    .unwrap_err();
    let text = report.to_string();
    let counts = ["known names", "did you mean"].map(|part| text.matches(part).count());
    assert_eq!(counts, [30, 24], "{text}");
}

#[test]
fn two_types_with_the_same_full_name_suggest_two_versions_of_a_crate() {
    // Two types in different blocks of a function have the same full name, just like a type in two
    // versions of a crate.
    let text = problem(Missing, |s| {
        {
            struct Config;
            s.register(|| Config);
        }
        struct Config;
        s.register(|_: Arc<Config>| A);
    });
    says(
        &text,
        &["help: ", "same name", "another version of its crate", "cargo tree --duplicates"],
    );
}
