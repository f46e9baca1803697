//! The problems that `build` and `verify` report.

use crate::prelude::*;
use crate::support::hints::Wire;

#[test]
fn the_report_has_every_mistake_once_with_chains_lines_and_fixes() {
    trait Mailer: Send + Sync {}
    struct SmtpMailer;
    let mut s = Container::builder();
    let line = line!();
    s.register(|| SmtpMailer);
    s.register(|_: Arc<dyn Mailer>, _: Lazy<dyn Mailer>| A);
    s.register(|_: Arc<A>| 0_u8);
    s.register(|_: Arc<C>| B);
    s.register(|_: Arc<B>| C);
    s.register(|_: Arc<C>| 0_u16);

    let [l1, l2, l3, l4, l5] = [1, 2, 3, 4, 5].map(|n| format!("{}:{}", file!(), line + n));
    let expected = format!(
        "2 problems in the container

missing: dyn Mailer
  needed by u8 ({l3}) -> A ({l2})
  help: if SmtpMailer ({l1}) is one, add .implements::<dyn Mailer>(|it| it)

cycle: B -> C -> B
  B ({l4}), C ({l5})
  help: take one of them as Lazy<_>"
    );
    let report = s.build().unwrap_err();
    assert_eq!(format!("{report}"), expected);
    assert_eq!(format!("{report:?}"), expected);
}

#[test]
fn a_missing_service_with_many_dependents_is_a_single_problem() {
    let text = problem(Missing, |s| {
        for n in 0..10 {
            s.register(|_: Arc<A>| B).named(n.to_string());
        }
    });
    says(
        &text,
        &[
            "needed by B \"0\"",
            "needed by B \"3\"",
            "and by 6 more",
            "register a function that returns A",
        ],
    );
    let text = problem(Missing, |s| {
        for _ in 0..4 {
            s.register(|_: Factory<dyn Word>| B);
        }
    });
    assert!(!text.contains("more") && text.contains("register an implementation"), "{text}");
}

#[test]
fn an_unknown_selection_is_a_single_problem_that_lists_the_names() {
    let text = problem(Missing, |s| {
        word(s, "").named("card");
        word(s, "").named("invoice");
        s.select::<dyn Word>("crad");
        s.register(Holds::<Arc<dyn Word>>);
    });
    says(
        &text,
        &[
            "dyn Word \"crad\"",
            "selected at",
            "known names: \"card\", \"invoice\"",
            "did you mean \"card\"",
        ],
    );
    problem(Missing, |s| s.select::<dyn Word>("card"));
}

#[test]
fn a_selection_applies_to_factories_that_have_the_selected_name() {
    let app = build(|s| {
        s.register(|| 0_u8);
        s.register_factory(|n: u8| n + 1).named("next");
        s.register_factory(|n: u8| n - 1).named("previous");
        s.select::<u8>("next");
    });
    assert_eq!(*app.get::<Factory<u8, u8>>().unwrap().create_with(5).unwrap(), 6);
    assert_eq!(*app.resolve::<u8>().unwrap(), 0);
}

#[test]
fn conflicting_names_selections_and_defaults_are_reported() {
    let text = problem(Duplicate, |s| {
        word(s, "unnamed");
        word(s, "other").named("y");
        for _ in 0..3 {
            word(s, "").named("x");
        }
    });
    assert_eq!(text.matches("problems.rs").count(), 3, "{text}");
    let text = problem(Duplicate, |s| {
        word(s, "").named("x");
        word(s, "").named("y");
        for name in ["x", "x", "y"] {
            s.select::<dyn Word>(name);
        }
    });
    says(&text, &["both \"x\" (", "and \"y\" ("]);
    for is_needed in [false, true] {
        let text = problem(Ambiguous, |s| {
            word(s, "").as_default();
            word(s, "").as_default();
            if is_needed {
                s.register(Holds::<Arc<dyn Word>>);
            }
        });
        says(&text, &["keep .as_default() on one"]);
    }
    let text = problem(Ambiguous, |s| {
        word(s, "").named("x");
        word(s, "").named("y");
        s.register(Holds::<Lazy<dyn Word>>);
    });
    says(&text, &["String \"x\"", "String \"y\"", "needed by Holds", "mark one .as_default()"]);
}

#[test]
fn an_option_that_cannot_apply_is_a_problem() {
    let cases: [(Wire, &str); 14] = [
        (|s| _ = s.register(|| A).eager(), "only a singleton"),
        (|s| _ = s.register(|| A).singleton().scoped(), "both singleton and scoped"),
        (|s| _ = s.register(|| A).named("x").named("y"), "both named \"x\" and named \"y\""),
        (|s| _ = s.register(|| A).using::<B>("x"), "takes no single B"),
        (|s| _ = s.register(|_: Option<Arc<C>>| A).using::<B>("x"), "takes no single B"),
        (|s| _ = s.register(|_: Vec<Arc<B>>| A).using::<B>("x"), "takes no single B"),
        (|s| _ = s.register(|_: Option<Arc<B>>| A).using_at(1, "x"), "position 1"),
        (
            |s| _ = s.register(|_: Option<Arc<B>>| A).using::<B>("x").using::<B>("y"),
            "already has another",
        ),
        (|s| _ = s.instance(Arc::new(A)).scoped(), "ready instance"),
        (|s| _ = s.register_factory(|_: u8| A).singleton(), "run-time argument"),
        (|s| _ = s.register(|| A).on_recycle(|_| Ok(())), "never run"),
        (|s| _ = s.register(|| A).pooled(0), "room for nothing"),
        (|s| _ = word(s, "").implements::<dyn Word>(|it| it), "dyn Word twice"),
        (
            |s| {
                word(s, "real");
                word(s, "").if_absent().replacing();
            },
            "both .replacing()",
        ),
    ];
    for (wire, expected) in cases {
        says(&problem(InvalidOption, wire), &["problems.rs", expected, "help: "]);
    }
}

#[test]
fn diamonds_and_loops_through_handles_are_not_cycles() {
    let app = build(|s| {
        s.register(|_: Arc<B>, _: Arc<C>| A);
        s.register(|_: Arc<u8>| B);
        s.register(|_: Arc<u8>| C);
        s.register(|_: Lazy<A>, _: Factory<A>, _: Named<A>| 0_u8);
    });
    app.verify().unwrap();
}

#[test]
fn cycles_of_any_length_are_found_and_overlapping_cycles_are_a_single_problem() {
    says(&problem(Cycle, |s| _ = s.register(|_: Arc<A>| A)), &["cycle: A -> A\n"]);
    let text = watchdog(|| {
        problem(Cycle, |s| {
            for n in 0..20_000 {
                s.register(|_: Arc<A>| A)
                    .named(n.to_string())
                    .using::<A>(((n + 1) % 20_000).to_string());
            }
        })
    });
    says(&text, &["A \"0\" -> A \"1\"", "19976 more -> A \"0\""]);
    let text = problem(Cycle, |s| {
        s.register(|_: Arc<B>, _: Option<Arc<C>>| A);
        s.register(|_: Vec<Arc<C>>| B);
        s.register(|_: Arc<A>| C);
    });
    says(&text, &["cycle: A -> C -> A\n"]);
}

#[test]
fn verify_runs_delegates_and_reports_each_failure_once() {
    let attempts = Counter::default();
    let app = build(|s| {
        for name in ["x", "y"] {
            s.delegate::<A>(|resolver| Ok(resolver.resolve::<A>().map(|_| Arc::new(A))?))
                .named(name);
        }
        let attempt = attempts.numbers();
        s.try_register(move || Err::<B, _>(anyhow::anyhow!("attempt {}", attempt())));
        s.register(Holds::<Arc<B>>);
        s.delegate::<u8>(|resolver| Ok(Arc::new(*resolver.resolve::<u16>()? as u8)));
        s.delegate::<u16>(|resolver| Ok(Arc::new(u16::from(*resolver.resolve::<u8>()?))));
        s.register(|| C).scoped().on_dispose(|_| anyhow::bail!("stuck"));
    });
    let report = app.verify().unwrap_err();
    let kinds: Vec<_> = report.problems().iter().map(container::Error::kind).collect();
    assert_eq!(kinds, [Ambiguous, Failed, Cycle, Failed], "{report}");
    assert_eq!(attempts.get(), 1, "{report}");
}

#[test]
fn verify_skips_services_that_cannot_be_built_yet_and_rolls_back() {
    let log = Log::default();
    let app = build(|s| {
        s.scope_input::<A>();
        s.register(Holds::<Arc<A>>);
        s.delegate::<A>(|resolver| Ok(resolver.resolve::<A>()?)).named("by delegate");
        s.register_factory(|n: u8| n);
        s.register_async(|| async { anyhow::Ok(B) }).singleton();
        s.delegate::<B>(|resolver| Ok(resolver.resolve::<B>()?)).named("by delegate");
        s.register(|| C).scoped().on_dispose_with(log.outcome());
    });
    app.verify().unwrap();
    assert_eq!(log.take(), ["Failed"]);
    app.close().unwrap();
    assert_eq!(app.verify().unwrap_err().problems()[0].kind(), Closed);
}

#[test]
fn verify_reports_a_delegate_that_resolves_an_async_transient() {
    let app = build(|s| {
        s.register_async(|| async { anyhow::Ok(B) });
        s.delegate::<A>(|resolver| Ok(resolver.resolve::<B>().map(|_| Arc::new(A))?));
    });
    assert_eq!(app.verify().unwrap_err().problems()[0].kind(), AsyncRequired);
}
