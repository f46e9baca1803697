//! `require` and `handler`: declaring the services that application code resolves, so that `build`
//! checks them.

use axum::extract::Path;
use container::Scope;
use container::axum::Inject;

use crate::prelude::*;
use crate::support::hints::Wire;

/// A service with two type arguments, so that its type name contains a comma.
struct Pair<T, U>(T, U);

/// An extractor behind an alias, whose type name has nested commas and an arrow.
type Aliased = Inject<Pair<u8, fn(u8, u8) -> u8>>;

/// A handler that mixes `Inject` parameters with other extractors and with a tuple of extractors.
async fn buy(_: Scope, _: Inject<dyn Word>, _: Path<(u8, u8)>, _: (Aliased, Inject<A>)) {}

#[test]
fn a_requirement_is_checked_like_a_parameter_also_in_forks_and_children() {
    let line = line!() + 1;
    let text = problem(Missing, |s| s.require::<dyn Word>());
    says(&text, &["dyn Word", &format!("required at {}:{line}", file!()), "help: register an"]);
    problem(Ambiguous, |s| {
        for _ in 0..2 {
            word(s, "either");
        }
        s.require::<dyn Word>();
    });
    let text = problem(Missing, |s| {
        s.register(Holds::<Arc<A>>);
        s.require::<A>();
    });
    says(&text, &["needed by Holds", "required at"]);

    let app = build(|s| {
        s.require::<A>();
        s.register(|| A).scoped();
    });
    assert_eq!(app.graph().to_string(), "A [scoped, required]\n");
    for mut services in [app.fork(), app.child()] {
        services.remove::<A>();
        says(&services.graph().to_string(), &["A [missing, required] !!"]);
        services.build().unwrap_err();
    }
}

#[test]
fn handler_requires_the_injected_services_and_returns_the_function() {
    let mut services = Container::builder();
    let line = line!() + 1;
    let _: axum::routing::MethodRouter = axum::routing::post(services.handler(buy));
    let handler = format!("needed by the handler buy ({}:{line})", file!());
    let report = services.graph();
    assert_eq!(report.problems().len(), 3);
    says(
        &report.to_string(),
        &["missing: dyn Word", &handler, "missing: Pair<u8, fn(u8, u8) -> u8>", "missing: A"],
    );

    word(&mut services, "there");
    services.scope_input::<A>();
    services.register(|| Pair(0_u8, u8::max as fn(u8, u8) -> u8));
    assert!(services.build().unwrap().graph().nodes().iter().all(|node| node.is_required));
}

#[test]
fn a_handler_requires_no_optional_parameter_and_gets_the_usual_hints() {
    type Tried = Result<Inject<A>, actix_web::Error>;
    build(|s| _ = actix_web::web::to(s.handler(|_: Option<Inject<A>>, _: Tried| async { "" })));
    let text = problem(Missing, |s| {
        word(s, "hidden");
        _ = s.handler(|_: Inject<String>| async {});
    });
    says(&text, &["offered only as dyn Word"]);
}

#[test]
fn a_stub_satisfies_an_injected_parameter_of_a_handler() {
    #[container::proxy]
    trait Prices: Send + Sync {}

    let app = build(|s| {
        s.stub_missing();
        _ = s.handler(|_: Inject<dyn Prices>| async {});
    });
    app.resolve::<dyn Prices>().unwrap();
}

#[test]
fn a_handler_distinguishes_two_types_with_the_same_name() {
    /// Defines a new type named `Twin`. Evaluates to a function that registers the type and a
    /// function that declares a handler which injects the type.
    macro_rules! a_type_named_twin {
        () => {{
            #[derive(Default)]
            struct Twin;
            fn register(services: &mut Builder) {
                services.register(Twin::default);
            }
            fn handle(services: &mut Builder) {
                _ = services.handler(|_: Scope, _: Inject<Twin>| async {});
            }
            (register as Wire, handle as Wire)
        }};
    }
    let (register_one, handle_one) = a_type_named_twin!();
    let (register_other, handle_other) = a_type_named_twin!();

    problem(Missing, |s| {
        register_other(s);
        handle_one(s);
    });
    problem(Missing, |s| {
        register_one(s);
        handle_one(s);
        handle_other(s);
    });
    build(|s| {
        register_one(s);
        register_other(s);
        register_other(s);
        handle_one(s);
    });
    build(|s| {
        register_other(s);
        register_other(s);
        register_one(s);
        handle_one(s);
    });
    problem(Ambiguous, |s| {
        register_one(s);
        register_one(s);
        register_other(s);
        handle_one(s);
    });
}

#[test]
fn a_generic_helper_needs_no_static_bound_on_a_parameter() {
    fn checked<F: FnOnce(P) -> R, P, R>(services: &mut Builder, handler: F) -> F {
        services.handler(handler)
    }
    problem(Missing, |s| _ = checked(s, |_: Inject<A>| async {}));
}
