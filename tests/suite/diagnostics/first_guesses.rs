//! The mistakes that a new user makes first, and the hints that lead from them to a working wiring.

use container::{Scope, cloning};

use crate::prelude::*;
use crate::support::hints::{Wire, check, needs, nothing};

#[test]
fn the_hint_for_a_constructor_that_takes_the_container_suggests_delegate() {
    let mistakes: [Wire; 4] = [
        |s| _ = s.register(|_: &Container| B),
        |s| _ = s.register(|_: Arc<Container>| B),
        |s| _ = s.register(cloning(|_: Container| B)),
        |s| _ = s.register(|_: &Scope| B),
    ];
    let delegate: Wire =
        |s| _ = s.delegate(|resolver| Ok(resolver.resolve::<A>().map(|_| Arc::new(B))?));
    for mistake in mistakes {
        check(
            Missing,
            |s| _ = s.register(|| A),
            mistake,
            &[("delegate(|resolver| ...)", delegate)],
        );
    }
}

#[test]
fn the_hint_for_cloning_with_a_reference_parameter_shows_a_closure() {
    fn of_struct(_: u8, _: &A) -> B {
        B
    }
    fn of_trait(_: u8, _: &dyn Word) -> B {
        B
    }
    let rest: Wire = |s| {
        s.register(|| 1_u8);
        s.register(|| A);
        word(s, "word");
    };
    check(
        Missing,
        rest,
        |s| _ = s.register(cloning(of_struct)),
        &[("|a: Arc<u8>, b: &A| constructor((*a).clone(), b)", |s| {
            #[expect(clippy::clone_on_copy, reason = "the closure is copied from the hint")]
            s.register(|a: Arc<u8>, b: &A| of_struct((*a).clone(), b));
        })],
    );
    check(
        Missing,
        rest,
        |s| _ = s.register(cloning(of_trait)),
        &[("b: Arc<dyn Word>| constructor((*a).clone(), &*b)", |s| {
            s.register(|a: Arc<u8>, b: Arc<dyn Word>| of_trait(*a, &*b));
        })],
    );
}

#[test]
fn the_hint_points_out_a_literal_of_another_type() {
    let rests: [Wire; 2] = [
        |s| _ = needs::<Arc<u16>>(s).using::<u16>("port"),
        |s| {
            needs::<Arc<u16>>(s).using::<u16>("port");
            s.instance(Arc::new(3_u16)).named("retries");
        },
    ];
    for rest in rests {
        check(
            Missing,
            rest,
            |s| _ = s.instance(Arc::new(8080)).named("port"),
            &[("registered as i32, which is another type: register it as u16, as in 1_u16", |s| {
                s.instance(Arc::new(8080_u16)).named("port");
            })],
        );
    }
    check(
        Missing,
        |s| _ = needs::<Arc<String>>(s),
        |s| _ = s.instance(Arc::new("text")),
        &[(
            "registered as &str, which is another type: register it as String, as in String::from(text)",
            |s| {
                s.instance(Arc::new(String::from("text")));
            },
        )],
    );
    let app = build(|s| _ = s.instance(Arc::new("text")).named("host"));
    says(&fails(Missing, app.resolve_named::<String>("host")), &["&str \"host\""]);
}

#[test]
fn the_hint_for_a_module_that_is_both_included_and_called_suggests_include() {
    fn plain(s: &mut Builder) {
        s.register(|| A);
    }
    fn named(s: &mut Builder) {
        s.instance(Arc::new(A)).named("a");
    }
    let include = "replace each call of that module with services.include(module)";
    check(
        Ambiguous,
        |s| {
            s.include(plain);
            needs::<Arc<A>>(s);
        },
        plain,
        &[(include, |s| s.include(plain))],
    );
    check(Duplicate, |s| s.include(named), named, &[(include, |s| s.include(named))]);

    let twice = problem(Ambiguous, |s| {
        s.include(plain);
        plain(s);
        needs::<Arc<A>>(s);
    });
    assert!(!twice.contains("as_default"), "{twice}");

    let two_lines = problem(Ambiguous, |s| {
        plain(s);
        s.register(|| A);
        needs::<Arc<A>>(s);
    });
    assert!(!two_lines.contains("include"), "{two_lines}");
}

#[test]
fn a_short_lived_service_that_many_singletons_capture_is_printed_once() {
    type SetLifetime = fn(container::Registration<'_, A>) -> container::Registration<'_, A>;
    /// Registers `A`, and 18 singletons or scoped services that depend on `A` through the form `D`.
    fn dependents<D: container::Dependency>(
        set_lifetime: SetLifetime,
        are_scoped: bool,
    ) -> Builder {
        wired(|s| {
            set_lifetime(s.register(|| A));
            for number in 0..18 {
                let dependent = needs::<D>(s).named(number.to_string());
                if are_scoped {
                    dependent.scoped();
                } else {
                    dependent.singleton();
                }
            }
        })
    }
    let report =
        dependents::<Arc<A>>(|registration| registration.scoped(), false).build().unwrap_err();
    assert_eq!(
        report.problems().iter().map(|problem| problem.kind()).collect::<Vec<_>>(),
        [Captive; 18]
    );
    let text = report.to_string();
    assert_eq!(text.matches("captive:").count(), 1, "{text}");
    says(&text, &["1 problem", "18 long-lived", "scoped A", "C \"17\"", "make it .singleton()"]);
    says(&text, &["make them .scoped() too", "ScopeFactory<_>"]);
    dependents::<Arc<A>>(|registration| registration.singleton(), false).build().unwrap();
    dependents::<Arc<A>>(|registration| registration.scoped(), true).build().unwrap();
    dependents::<ScopeFactory<A>>(|registration| registration.scoped(), false).build().unwrap();

    let text = dependents::<Arc<A>>(|registration| registration.per_thread(), false)
        .build()
        .unwrap_err()
        .to_string();
    says(&text, &["1 problem", "make it .singleton()", "Factory<_>"]);
    dependents::<Factory<A>>(|registration| registration.per_thread(), false).build().unwrap();

    let of_input = wired(|s| {
        s.scope_input::<A>();
        for _ in 0..2 {
            needs::<Arc<A>>(s).singleton();
        }
    });
    assert!(!of_input.build().unwrap_err().to_string().contains(".singleton()"));
}

#[test]
fn a_report_shows_module_paths_only_to_distinguish_two_types() {
    mod web {
        pub struct Export<T>(pub T);
    }
    mod csv {
        pub struct Export<T>(pub T);
    }
    let text = problem(Missing, |s| {
        s.register(|| csv::Export(String::new()));
        needs::<Arc<web::Export<String>>>(s);
    });
    says(&text, &["missing: ", "web::Export<String>\n", "csv::Export<String> ("]);
    assert!(!text.contains("alloc::"), "{text}");

    let text = problem(Missing, |s| {
        s.register(|| vec![csv::Export(1_u8)]);
        needs::<Arc<Vec<web::Export<u8>>>>(s);
    });
    says(&text, &["missing: Vec<", "web::Export<u8>>"]);
    check(
        Missing,
        |s| _ = needs::<Arc<B>>(s),
        nothing,
        &[("returns B,", |s| _ = s.register(|| B))],
    );
}

#[test]
fn the_error_of_a_handle_whose_container_was_dropped_explains_the_mistake() {
    let services = || wired(|s| _ = s.register(|| A));
    let lazy = services().build().unwrap().get::<Lazy<A>>().unwrap();
    says(
        &fails(Closed, lazy.get()),
        &["services.build()?.resolve()", "let app = services.build()?"],
    );
    let app = services().build().unwrap();
    app.get::<Lazy<A>>().unwrap().get().unwrap();
}
