//! Warnings about wirings that are legal but are nearly always a mistake.

use crate::prelude::*;
use crate::support::hints::Wire;

/// Asserts that a wiring gets exactly one warning, and returns its text.
///
/// The wiring must build as it is. Under `strict()` the warning must become a `Suspicious` problem.
#[track_caller]
fn warning(wire: impl Fn(&mut Builder)) -> String {
    let graphs = [wired(&wire).graph(), build(&wire).graph()];
    let text = problem(Suspicious, |services| {
        wire(services);
        services.strict();
    });
    for graph in graphs {
        assert_eq!(
            graph.warnings().iter().map(|warning| warning.to_string()).collect::<Vec<_>>(),
            [&*text]
        );
    }
    says(&text, &["warnings.rs:", "help: "]);
    text
}

/// A `dyn Word` that stores a handle of type `H`, such as a `Lazy`, to a `dyn Word`.
struct Proxy<H>(H);

impl<H: Send + Sync + 'static> Word for Proxy<H> {
    fn text(&self) -> String {
        "proxy".into()
    }
}

/// Registers a `Proxy` with the handle type `H` as a `dyn Word`.
#[track_caller]
fn proxy<H: container::Dependency + Send + Sync>(
    services: &mut Builder,
) -> container::Registration<'_, Proxy<H>> {
    services.register(Proxy::<H>).implements::<dyn Word>(|it| it)
}

#[test]
fn a_future_that_nothing_awaits_gets_a_warning() {
    async fn migrate() -> anyhow::Result<()> {
        Ok(())
    }
    let mistakes: [Wire; 4] = [
        |s| _ = s.register(migrate).singleton().eager(),
        |s| _ = s.register(migrate),
        |s| _ = s.register(|| Box::pin(migrate())).singleton().eager(),
        |s| _ = s.register(|| std::future::ready(A)).singleton().eager(),
    ];
    for mistake in mistakes {
        says(&warning(mistake), &["nothing awaits", "register_async"]);
    }
}

#[test]
fn a_result_that_nothing_checks_gets_a_warning() {
    let text = warning(|s| _ = s.register(|| "x".parse::<u8>()).singleton().eager());
    says(&text, &["nothing looks at the error of Result<u8, ParseIntError>", "try_register"]);
}

#[test]
fn an_option_or_collection_that_is_empty_by_mistake_gets_a_warning() {
    type Pair = (u8, fn() -> u8);
    let cases: [(Wire, Wire, &str); 4] = [
        (
            |s| _ = s.register(|_: Option<Arc<A>>| B),
            |s| _ = s.register(|| anyhow::Ok(A)),
            "try_register",
        ),
        (|s| _ = s.register(|_: Vec<Arc<A>>| B), |s| _ = s.register(|| Arc::new(A)), ".flatten()"),
        (
            |s| _ = s.register(|_: Vec<Lazy<A>>| B),
            |s| _ = s.register(|| anyhow::Ok(Arc::new(A))),
            ".flatten()",
        ),
        (
            |s| _ = s.register(|_: Named<Pair>| B),
            |s| _ = s.register(|| anyhow::Ok::<Pair>((1, || 2))),
            "try_register",
        ),
    ];
    for (dependent, mistake, fix) in cases {
        let text = warning(|s| {
            dependent(s);
            mistake(s);
        });
        says(&text, &["B (", "gets no", fix]);
    }
}

#[test]
fn a_proxy_that_is_its_own_target_gets_a_warning() {
    let mistakes: [Wire; 4] = [
        |s| _ = proxy::<Lazy<dyn Word>>(s),
        |s| _ = proxy::<Option<Lazy<dyn Word>>>(s).singleton(),
        |s| _ = proxy::<Factory<dyn Word>>(s).singleton(),
        |s| {
            word(s, "real").named("real");
            proxy::<Factory<dyn Word>>(s);
            s.decorate(|inner: Arc<dyn Word>| inner);
        },
    ];
    for mistake in mistakes {
        says(&warning(mistake), &["Proxy<", "which is itself", ".using::<dyn Word>(name)"]);
    }
}

#[test]
fn correct_wirings_get_no_warning() {
    struct Tree(#[expect(dead_code)] Lazy<Tree>);
    type Callback = dyn Fn() -> u8 + Send + Sync;
    let correct: [Wire; 9] = [
        |s| {
            word(s, "real").named("real");
            proxy::<Lazy<dyn Word>>(s).using::<dyn Word>("real");
        },
        |s| _ = proxy::<Lazy<dyn Word>>(s).named("self").using::<dyn Word>("self"),
        |s| _ = proxy::<Vec<Lazy<dyn Word>>>(s),
        |s| _ = proxy::<Factory<dyn Word>>(s),
        |s| _ = proxy::<ScopeFactory<dyn Word>>(s).scoped(),
        |s| _ = s.register(Tree).singleton(),
        |s| _ = s.register(|| || 1).implements::<Callback>(|it| it),
        |s| _ = s.register(|| std::future::ready(A)),
        |s| {
            s.register(|| anyhow::Ok(A)).singleton().eager();
            s.register(|_: &anyhow::Result<A>, _: Option<Arc<A>>| B);
        },
    ];
    for wire in correct {
        let app = build(|services| {
            services.strict();
            wire(services);
        });
        assert!(app.graph().warnings().is_empty());
    }
}

#[test]
fn forks_and_children_stay_strict_and_a_problem_is_not_also_a_warning() {
    let app = build(Builder::strict);
    for mut services in [app.fork(), app.child()] {
        services.register(|| anyhow::Ok(A));
        assert_eq!(services.graph().problems()[0].kind(), Suspicious);
        services.register(|_: &A| B);
        let kinds: Vec<_> =
            services.graph().problems().iter().map(|problem| problem.kind()).collect();
        assert_eq!(kinds, [Missing]);
    }
}
