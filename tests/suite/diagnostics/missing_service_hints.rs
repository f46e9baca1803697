//! Hints for a missing service, in the cases where registering the missing type would be the wrong
//! fix.

use std::sync::{Mutex, RwLock};

use container::Inject;

use crate::prelude::*;
use crate::support::hints::{Wire, check, needs, nothing};

#[test]
fn resolving_a_dependency_form_leads_to_resolve_all_or_get() {
    let app = build(|s| {
        s.register(|| A).named("a");
        s.register_factory(|_: u8| B);
    });
    says(&fails(Missing, app.resolve::<Vec<Arc<A>>>()), &["call resolve_all::<A>()"]);
    assert_eq!(app.resolve_all::<A>().unwrap().len(), 1);
    says(&fails(Missing, app.resolve::<Vec<Arc<C>>>()), &["call resolve_all::<C>()"]);

    fn leads_to_get<D: container::Dependency + container::Service>(app: &Container, form: &str) {
        let text = fails(Missing, app.resolve::<D>());
        says(&text, &[&format!("get::<{form}>()")]);
        assert!(!text.contains("register"), "{text}");
        app.get::<D>().unwrap();
    }
    leads_to_get::<Factory<A>>(&app, "Factory<A>");
    leads_to_get::<Factory<B, u8>>(&app, "Factory<B, u8>");
    leads_to_get::<Lazy<A>>(&app, "Lazy<A>");
    leads_to_get::<Named<A>>(&app, "Named<A>");
    leads_to_get::<ScopeFactory<A>>(&app, "ScopeFactory<A>");
    leads_to_get::<Option<Arc<A>>>(&app, "Option<Arc<A>>");
    leads_to_get::<Vec<Lazy<A>>>(&app, "Vec<Lazy<A>>");
}

#[test]
fn a_dependency_form_inside_another_leads_to_a_form_that_works() {
    let rest: Wire = |s| _ = s.register(|| A).named("a");
    let cases: [(Wire, &str, Wire); 8] = [
        (
            |s| _ = needs::<Lazy<Vec<Arc<A>>>>(s),
            "take Vec<Lazy<A>>",
            |s| _ = needs::<Vec<Lazy<A>>>(s),
        ),
        (
            |s| _ = needs::<Lazy<Option<Arc<A>>>>(s),
            "take Option<Lazy<A>>",
            |s| _ = needs::<Option<Lazy<A>>>(s),
        ),
        (
            |s| _ = needs::<Factory<Vec<Arc<A>>>>(s),
            "take Vec<Factory<A>>",
            |s| _ = needs::<Vec<Factory<A>>>(s),
        ),
        (|s| _ = needs::<Lazy<Named<A>>>(s), "take Named<A> itself", |s| _ = needs::<Named<A>>(s)),
        (|s| _ = needs::<Arc<Lazy<A>>>(s), "take Lazy<A> itself", |s| _ = needs::<Lazy<A>>(s)),
        (
            |s| _ = s.register(|_: &Vec<Arc<A>>| C),
            "take Vec<Arc<A>> itself",
            |s| _ = needs::<Vec<Arc<A>>>(s),
        ),
        (
            |s| _ = needs::<ScopeFactory<Named<A>>>(s),
            "register a service that takes Named<A>, and take a ScopeFactory of that service",
            |s| {
                s.register(|_: Named<A>| B);
                needs::<ScopeFactory<B>>(s);
            },
        ),
        (
            |s| s.require::<Named<A>>(),
            "register a service that takes Named<A>, and ask for that service",
            |s| {
                s.register(|_: Named<A>| B);
                s.require::<B>();
            },
        ),
    ];
    for (mistake, hint, fix) in cases {
        check(Missing, rest, mistake, &[(hint, fix)]);
    }
}

#[test]
fn a_derived_type_that_is_never_registered_leads_to_register_type() {
    #[derive(Inject)]
    struct Checkout;
    struct Checkouts;
    let rests: [Wire; 2] = [
        |s| _ = needs::<Arc<Checkout>>(s),
        |s| {
            needs::<Arc<Checkout>>(s);
            s.register(|| Checkouts);
        },
    ];
    for rest in rests {
        let fix: Wire = |s| _ = s.register_type::<Checkout>();
        check(Missing, rest, nothing, &[("call register_type::<Checkout>()", fix)]);
    }
    says(&problem(Missing, |s| s.require::<dyn Word>()), &["with register_type"]);
    assert!(!problem(Missing, |s| s.require::<String>()).contains("register_type"));
}

#[test]
fn using_with_the_type_of_the_parameter_leads_to_the_service_type() {
    let rest: Wire = |s| {
        word(s, "main");
        word(s, "backup").named("backup");
    };
    let mistakes: [Wire; 4] = [
        |s| _ = needs::<Arc<dyn Word>>(s).using::<Arc<dyn Word>>("backup"),
        |s| _ = needs::<Lazy<dyn Word>>(s).using::<Lazy<dyn Word>>("backup"),
        |s| _ = needs::<Option<Arc<dyn Word>>>(s).using::<Option<Arc<dyn Word>>>("backup"),
        |s| {
            s.register(container::cloning(|_: Arc<dyn Word>| C)).using::<Arc<dyn Word>>("backup");
        },
    ];
    let fix: Wire = |s| _ = needs::<Arc<dyn Word>>(s).using::<dyn Word>("backup");
    for mistake in mistakes {
        check(InvalidOption, rest, mistake, &[("write .using::<dyn Word>(\"backup\")", fix)]);
    }
    // The wrapper is correct where it is itself the service.
    build(|s| {
        s.register(|| A);
        s.register(|| Arc::new(A)).named("nested");
        s.register(|_: Arc<A>, _: Arc<Arc<A>>| C).using::<Arc<A>>("nested");
    });
}

#[test]
fn a_lock_around_a_trait_leads_to_implements() {
    trait Counter: Send + Sync {}
    struct Tally;
    impl Counter for Tally {}

    let rest: Wire = |s| _ = needs::<Arc<Mutex<dyn Counter>>>(s);
    let fix: Wire =
        |s| _ = s.register(|| Mutex::new(Tally)).implements::<Mutex<dyn Counter>>(|it| it);
    check(
        Missing,
        rest,
        |s| _ = s.register(|| Mutex::new(Tally)),
        &[("is one, add .implements::<Mutex<dyn Counter>>(|it| it)", fix)],
    );
    check(
        Missing,
        rest,
        |s| _ = s.register(|| Tally),
        &[("inside a Mutex, and add .implements::<Mutex<dyn Counter>>(|it| it)", fix)],
    );
    check(
        Missing,
        |s| _ = needs::<Arc<RwLock<dyn Counter>>>(s),
        |s| _ = s.register(|| RwLock::new(Tally)),
        &[("is one, add .implements::<RwLock<dyn Counter>>(|it| it)", |s| {
            s.register(|| RwLock::new(Tally)).implements::<RwLock<dyn Counter>>(|it| it);
        })],
    );
    let text = problem(Missing, |s| {
        needs::<Arc<parking_lot::Mutex<dyn Counter>>>(s);
        s.register(|| parking_lot::Mutex::new(Tally));
    });
    says(&text, &["Tally> (", "is one, add .implements"]);
}

#[test]
fn a_dependency_that_needs_the_argument_of_its_factory_leads_to_a_scope_input() {
    struct Tenant(u8);
    struct Repo(Arc<Tenant>);
    struct Report(Arc<Holds<Arc<Repo>>>);
    let rest = |s: &mut Builder| {
        s.register(Repo);
        s.register(Holds::<Arc<Repo>>);
    };
    let mistakes: [Wire; 2] = [
        |s| _ = s.register_factory(|_: Tenant, repo| Report(repo)),
        |s| _ = s.register_factory(|_: Arc<Tenant>, repo| Report(repo)),
    ];
    for mistake in mistakes {
        let text = problem(Missing, |s| {
            rest(s);
            mistake(s);
        });
        says(&text, &["run-time argument of Report", "scope_input::<Tenant>()", ".with(value)"]);
        assert!(!text.contains("register a function"), "{text}");
    }

    let app = build(|s| {
        rest(s);
        s.scope_input::<Tenant>();
        s.register(|_: Arc<Tenant>, repo| Report(repo));
    });
    let reports = app.get::<ScopeFactory<Report>>().unwrap().with(Arc::new(Tenant(7)));
    assert_eq!(reports.run(|report| anyhow::Ok(report.0.0.0.0)).unwrap(), 7);
}

#[test]
fn an_unrelated_type_with_the_same_name_does_not_hide_a_missing_implements() {
    mod disk {
        pub trait Api: Send + Sync {}
        pub struct Impl;
        impl Api for Impl {}
    }
    mod editor {
        pub trait Api: Send + Sync {}
        pub struct Impl;
        impl Api for Impl {}
    }
    mod printer {
        pub struct Api;
    }
    let namesakes: [Wire; 2] = [
        |s| _ = s.register(|| editor::Impl).implements::<dyn editor::Api>(|it| it),
        |s| _ = s.register(|| printer::Api),
    ];
    for namesake in namesakes {
        let text = problem(Missing, |s| {
            namesake(s);
            s.register(|| disk::Impl);
            needs::<Arc<dyn disk::Api>>(s);
        });
        says(&text, &["Impl (", "is one, add .implements::<dyn ", "Api>(|it| it)"]);
        build(|s| {
            namesake(s);
            s.register(|| disk::Impl).implements::<dyn disk::Api>(|it| it);
            needs::<Arc<dyn disk::Api>>(s);
        });
    }
}

#[test]
fn the_chain_of_dependents_starts_at_the_required_service() {
    struct Menu;
    struct Macro;
    struct Save;
    let text = problem(Missing, |s| {
        s.register(|_: Lazy<Menu>, _: Arc<Save>| Macro);
        s.register(|_: Arc<Macro>, _: Arc<Save>| Menu);
        s.register(|_: Arc<A>| Save);
        s.require::<Menu>();
    });
    says(&text, &["needed by Menu (", ") -> Save ("]);
    assert!(!text.contains("Macro"), "{text}");

    let long = problem(Missing, |s| {
        chain(s, 20, |registration| registration);
        s.register(|_: Arc<A>| 1_usize).named("1").replacing();
        s.require_named::<usize>("20");
    });
    says(&long, &["needed by usize \"20\"", "-> ... -> usize \"8\"", "-> usize \"1\""]);
}
