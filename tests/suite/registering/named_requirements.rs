//! `require_named`: declaring that application code resolves a service by name.

use futures_executor::block_on;

use crate::prelude::*;

/// A service whose label shows which registration built the instance.
struct Pool(&'static str);

/// Registers the pools "primary", which is the default, and "replica".
fn pools(services: &mut Builder) {
    services.register(|| Pool("primary")).named("primary").as_default();
    services.register(|| Pool("replica")).named("replica");
}

#[test]
fn an_unknown_name_is_missing_and_the_known_names_are_listed() {
    let line = line!() + 3;
    let text = problem(Missing, |services| {
        pools(services);
        services.require_named::<Pool>("replcia");
    });
    let site = format!("required at {}:{line}", file!());
    says(&text, &["Pool", "replcia", &site, r#"known names: "primary", "replica""#]);
    says(&text, &[r#"did you mean "replica"?"#]);
}

#[test]
fn an_unnamed_registration_does_not_satisfy_a_named_requirement() {
    let text = problem(Missing, |services| {
        services.register(|| Pool("primary"));
        services.require_named::<Pool>(String::from("replica"));
    });
    says(&text, &[r#".named("replica")"#]);
}

#[test]
fn a_named_requirement_needs_no_default_and_may_precede_the_registration() {
    let app = build(|services| {
        services.require_named::<Pool>("replica");
        services.register(|| Pool("primary")).named("primary");
        services.register(|| Pool("replica")).named("replica");
    });
    let graph = app.graph();
    let required: Vec<_> = graph.nodes().iter().map(|node| node.is_required).collect();
    assert_eq!(required, [false, true]);
}

#[test]
fn a_missing_name_that_is_required_repeatedly_is_a_single_problem() {
    let services = wired(|services| {
        services.register(Holds::<Arc<Pool>>).using::<Pool>("replica");
        services.require_named::<Pool>("replica");
        services.require_named::<Pool>("replica");
        services.require_named::<Pool>("archive");
        services.require::<Pool>();
    });
    let report = services.build().unwrap_err();
    let kinds: Vec<_> = report.problems().iter().map(|problem| problem.kind()).collect();
    assert_eq!(kinds, [Missing; 3]);
    says(&report.problems()[0].to_string(), &["replica", "needed by Holds", "required at"]);
    says(&report.problems()[1].to_string(), &["archive", "required at"]);
}

#[test]
fn advice_counts_a_required_name_as_used() {
    let mut services = wired(pools);
    services.require::<Pool>();
    assert_eq!(services.graph().advice().len(), 1);
    services.require_named::<Pool>("replica");
    assert_eq!(services.graph().advice(), []);
}

#[test]
fn start_required_builds_only_the_required_name_with_its_decorators() {
    let log = Log::default();
    let app = build(|services| {
        for name in ["primary", "replica"] {
            let log = log.clone();
            let connect = move || std::future::ready(log.push_ok(name).map(|()| Pool(name)));
            services.register_async(connect).named(name).singleton();
        }
        let log = log.clone();
        services.decorate(move |pool: Arc<Pool>| {
            log.push(format!("decorated {}", pool.0));
            pool
        });
        services.require_named::<Pool>("replica");
        services.start_required();
    });
    block_on(app.start()).unwrap();
    assert_eq!(log.take(), ["replica", "decorated replica"]);
}

#[test]
fn forks_and_children_may_replace_but_not_remove_a_required_name() {
    let app = build(|services| {
        pools(services);
        services.require_named::<Pool>("replica");
    });
    for derive in [Container::fork, Container::child] {
        let mut services = derive(&app);
        services.replace(Arc::new(Pool("mock"))).named("replica");
        let mocked = services.build().unwrap();
        assert_eq!(mocked.resolve_named::<Pool>("replica").unwrap().0, "mock");

        let mut services = derive(&app);
        services.remove::<Pool>();
        let report = services.build().unwrap_err();
        assert_eq!(report.problems()[0].kind(), Missing);
        says(&report.to_string(), &["replica", "required at"]);
    }
}

#[test]
fn a_replacement_of_the_default_keeps_the_required_name() {
    let app = build(|services| {
        pools(services);
        services.require_named::<Pool>("primary");
        services.replace(Arc::new(Pool("mock")));
    });
    assert_eq!(app.resolve_named::<Pool>("primary").unwrap().0, "mock");
}

#[test]
fn stub_missing_satisfies_a_named_requirement_until_a_fork_registers_the_name() {
    #[container::proxy]
    trait Mailer: Send + Sync {
        fn host(&self) -> &'static str;
    }
    impl Mailer for Pool {
        fn host(&self) -> &'static str {
            self.0
        }
    }

    let app = build(|services| {
        services.stub_missing();
        services.require_named::<dyn Mailer>("backup");
    });
    app.resolve_named::<dyn Mailer>("backup").unwrap();

    let mut services = app.fork();
    container::bind!(services, || Pool("smtp") => dyn Mailer).named("backup");
    let fork = services.build().unwrap();
    assert_eq!(fork.resolve_named::<dyn Mailer>("backup").unwrap().host(), "smtp");
}
