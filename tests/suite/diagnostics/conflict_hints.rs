//! The hints for cycles, ambiguities and repeated selections. Each test applies a hint exactly as
//! it is written, and checks what the wiring then resolves.

use container::{Registration, bind, decorate};
use plugin_host::Format;

use crate::prelude::*;
use crate::support::hints::Wire;
use crate::support::interceptors::Retry;

/// A `dyn Word` whose text is "disk".
struct Disk;

/// A `dyn Word` whose text is "cloud".
struct Cloud;

/// A wrapper around another `dyn Word`, which should be registered as a decorator.
struct Cached(Arc<dyn Word>);

/// A second wrapper around a `dyn Word`, for wirings that have two decorators.
struct Logged(Arc<dyn Word>);

impl Cached {
    fn new(inner: Arc<dyn Word>) -> Self {
        Self(inner)
    }
}

impl Logged {
    fn new(inner: Arc<dyn Word>) -> Self {
        Self(inner)
    }
}

impl Word for Disk {
    fn text(&self) -> String {
        "disk".into()
    }
}

impl Word for Cloud {
    fn text(&self) -> String {
        "cloud".into()
    }
}

impl Word for Cached {
    fn text(&self) -> String {
        format!("cached {}", self.0.text())
    }
}

impl Word for Logged {
    fn text(&self) -> String {
        format!("logged {}", self.0.text())
    }
}

fn disk(services: &mut Builder) -> Registration<'_, Disk> {
    bind!(services, || Disk => dyn Word)
}

fn cloud(services: &mut Builder) -> Registration<'_, Cloud> {
    bind!(services, || Cloud => dyn Word)
}

/// Registers the wrapper `Cached` as an ordinary `dyn Word`, which is the mistake in most tests
/// here.
fn cached(services: &mut Builder) -> Registration<'_, Cached> {
    bind!(services, Cached::new => dyn Word)
}

fn mock() -> Arc<dyn Word> {
    Arc::new(String::from("mock"))
}

/// Returns the text of the only problem that `build` reports.
#[track_caller]
fn only_problem(services: Builder) -> String {
    let report = services.build().unwrap_err();
    assert_eq!(report.problems().len(), 1, "{report}");
    report.problems()[0].to_string()
}

/// Asserts that a problem proposes `decorate!` for `Cached`, and no fix that would make `Cached`
/// call itself.
#[track_caller]
fn assert_proposes_decorator(text: &str) {
    says(text, &["help: ", "decorate!(services, Cached::new => dyn Word)"]);
    for fix in ["Lazy", "as_default()", "select"] {
        assert!(!text.contains(fix), "{text}");
    }
}

#[test]
fn a_wrapper_beside_another_implementation_becomes_a_decorator() {
    type Options<T> = fn(Registration<'_, T>) -> Registration<'_, T>;
    let cases: [(Options<Disk>, Options<Cached>); 8] = [
        (|disk| disk, |cached| cached),
        (|disk| disk.named("disk"), |cached| cached),
        (|disk| disk.named("disk"), |cached| cached.named("cached")),
        (|disk| disk, |cached| cached.as_default()),
        (|disk| disk.as_default(), |cached| cached.as_default()),
        (|disk| disk.if_absent().named("disk"), |cached| cached.singleton()),
        (|disk| disk, |cached| cached.replacing()),
        (|disk| disk.named("disk"), |cached| cached.named("disk").replacing()),
    ];
    for (disk_options, cached_options) in cases {
        let app = build(|services| _ = disk_options(disk(services)));
        for mut services in [wired(|services| _ = disk_options(disk(services))), app.child()] {
            cached_options(cached(&mut services));
            assert_proposes_decorator(&only_problem(services));
        }
        let mut services = app.fork();
        decorate!(services, Cached::new => dyn Word);
        assert_eq!(default_word(&services.build().unwrap()), "cached disk");
    }
}

#[test]
fn a_wrapper_with_nothing_to_wrap_needs_an_implementation_too() {
    let text = problem(Cycle, |services| _ = cached(services));
    assert_proposes_decorator(&text);
    says(&text, &["also register the dyn Word to wrap"]);
    let app = build(|services| {
        decorate!(services, Cached::new => dyn Word);
        disk(services);
    });
    assert_eq!(default_word(&app), "cached disk");
}

#[test]
fn a_wrapper_can_stay_a_separate_service() {
    let text = problem(Ambiguous, |services| {
        disk(services);
        cached(services);
    });
    says(&text, &["name the one that it wraps and add .using::<dyn Word>(name)"]);
    let app = build(|services| {
        disk(services).named("disk");
        cached(services).using::<dyn Word>("disk");
    });
    assert_eq!(words(&app), ["disk", "cached disk"]);
    assert_eq!(default_word(&app), "cached disk");
}

#[test]
fn a_wrapper_that_replaces_a_member_of_a_collection_gets_a_condition() {
    fn stores(services: &mut Builder) {
        disk(services);
        cloud(services).named("cloud");
    }
    let text = problem(Cycle, |services| {
        stores(services);
        cached(services).replacing();
    });
    says(
        &text,
        &["decorate!(services, Cached::new => dyn Word).when(|target| target.is_default())"],
    );
    let app = build(|services| {
        stores(services);
        decorate!(services, Cached::new => dyn Word).when(|target| target.is_default());
    });
    assert_eq!(words(&app), ["cached disk", "cloud"]);

    let text = problem(Cycle, |services| {
        stores(services);
        cached(services).named("cloud").using::<dyn Word>("cloud").replacing();
    });
    says(&text, &[r#"=> dyn Word).when(|target| target.name() == Some("cloud"))"#]);
    let app = build(|services| {
        stores(services);
        decorate!(services, Cached::new => dyn Word).when(|target| target.name() == Some("cloud"));
    });
    assert_eq!(words(&app), ["disk", "cached cloud"]);
}

#[test]
fn two_wrappers_become_decorators_in_successive_fixes() {
    assert_proposes_decorator(&problem(Ambiguous, |services| {
        disk(services);
        cached(services);
        bind!(services, Logged::new => dyn Word);
    }));
    assert_proposes_decorator(&problem(Cycle, |services| {
        disk(services).named("disk");
        bind!(services, Logged::new => dyn Word).using::<dyn Word>("cached");
        cached(services).named("cached");
    }));
    let text = problem(Ambiguous, |services| {
        disk(services);
        decorate!(services, Cached::new => dyn Word);
        bind!(services, Logged::new => dyn Word);
    });
    says(&text, &["decorate!(services, Logged::new => dyn Word)"]);
    let app = build(|services| {
        disk(services);
        decorate!(services, Cached::new => dyn Word);
        decorate!(services, Logged::new => dyn Word);
    });
    assert_eq!(default_word(&app), "logged cached disk");
}

#[test]
fn a_wrapper_that_takes_a_handle_or_an_option_is_shown_the_closure() {
    let wrappers: [fn(&mut Builder); 3] = [
        |services| {
            bind!(services, |inner: Lazy<dyn Word>| Cached(inner.get().unwrap()) => dyn Word);
        },
        |services| {
            bind!(services, |inner: Option<Arc<dyn Word>>| Cached(inner.unwrap()) => dyn Word);
        },
        |services| {
            services.register(|inner| Arc::new(Cached(inner)) as Arc<dyn Word>).flatten();
        },
    ];
    for wrapper in wrappers {
        let text = problem(Ambiguous, |services| {
            disk(services);
            wrapper(services);
        });
        says(&text, &["decorate(|inner: Arc<dyn Word>| -> Arc<dyn Word> { ... })"]);
        assert!(!text.contains("as_default"), "{text}");
    }
    let app = build(|services| {
        disk(services);
        services.decorate(|inner: Arc<dyn Word>| -> Arc<dyn Word> { Arc::new(Cached(inner)) });
    });
    assert_eq!(default_word(&app), "cached disk");
}

#[test]
fn a_decorator_that_depends_on_its_own_result_skips_the_default() {
    fn with_fallback(services: &mut Builder) -> container::DecoratorOptions<'_> {
        disk(services);
        cloud(services).named("cloud");
        services.decorator(|inner: Arc<dyn Word>, fallback: Arc<dyn Word>| -> Arc<dyn Word> {
            Arc::new(format!("{} or {}", inner.text(), fallback.text()))
        })
    }
    let text = problem(Cycle, |services| _ = with_fallback(services));
    says(&text, &["help: ", ".when(|target| !target.is_default())"]);
    assert!(!text.contains("Lazy"), "{text}");
    let app = build(|services| _ = with_fallback(services).when(|target| !target.is_default()));
    assert_eq!(words(&app), ["disk", "cloud or disk"]);
}

#[test]
fn a_second_selection_goes_into_a_fork() {
    fn application(services: &mut Builder) {
        disk(services).named("disk");
        cloud(services).named("cloud");
        services.select::<dyn Word>("cloud");
    }
    let text = problem(Duplicate, |services| {
        application(services);
        services.select::<dyn Word>("disk");
    });
    says(&text, &["help: ", "build the application first, and call select on app.fork()"]);
    let mut services = build(application).fork();
    services.select::<dyn Word>("disk");
    assert_eq!(default_word(&services.build().unwrap()), "disk");
}

#[test]
fn a_second_default_in_a_child_becomes_a_replacement() {
    let cases: [(Wire, Wire, &str); 3] = [
        (|services| _ = disk(services), |services| _ = cloud(services), ""),
        (
            |services| _ = disk(services).as_default(),
            |services| _ = cloud(services).as_default(),
            " in place of .as_default()",
        ),
        (
            |services| _ = disk(services).named("disk").as_default(),
            |services| _ = cloud(services).named("cloud").as_default(),
            " in place of .as_default() and its name",
        ),
    ];
    for (parent, second_default, instead_of) in cases {
        let app = build(|services| {
            parent(services);
            services.require::<dyn Word>();
        });
        for derive in [Container::fork, Container::child] {
            let mut services = derive(&app);
            second_default(&mut services);
            let text = only_problem(services);
            assert!(text.ends_with(&format!("mark the second .replacing(){instead_of}")), "{text}");

            let mut services = derive(&app);
            cloud(&mut services).replacing();
            assert_eq!(words(&services.build().unwrap()), ["cloud"]);
        }
    }
}

#[test]
fn a_member_of_a_collection_is_mocked_by_removing_its_type() {
    let app = build(|services| {
        disk(services);
        cloud(services);
    });
    let mut services = app.fork();
    services.replace(mock());
    let text = only_problem(services);
    says(
        &text,
        &["remove::<Disk>() or remove::<Cloud>() first", "register this without replacing"],
    );
    assert!(!text.contains("remove::<dyn Word>"), "{text}");

    let mut services = app.fork();
    services.remove::<Cloud>();
    services.instance(mock());
    assert_eq!(words(&services.build().unwrap()), ["disk", "mock"]);
}

#[test]
fn removing_a_type_is_not_proposed_if_that_would_drop_two_members() {
    let text = problem(Ambiguous, |services| {
        disk(services);
        cloud(services);
        cloud(services).named("backup");
        services.replace(mock());
    });
    says(&text, &["call remove::<Disk>() first"]);
}

#[test]
fn a_decorators_ambiguous_dependency_is_chosen_without_using() {
    fn decorated(services: &mut Builder) {
        services.register(|| String::from("text of "));
        services.decorate(|inner: Arc<String>, store: Arc<dyn Word>| {
            Arc::new(format!("{inner}{}", store.text()))
        });
        disk(services).named("disk");
    }
    let text = problem(Ambiguous, |services| {
        decorated(services);
        cloud(services).named("cloud");
    });
    let hint = "help: mark one .as_default(), or choose by name with select::<dyn Word>(name)";
    assert!(text.ends_with(hint), "{text}");

    let fixes: [fn(&mut Builder); 2] = [
        |services| _ = cloud(services).named("cloud").as_default(),
        |services| {
            cloud(services).named("cloud");
            services.select::<dyn Word>("cloud");
        },
    ];
    for fix in fixes {
        let mut services = wired(decorated);
        fix(&mut services);
        assert_eq!(*services.build().unwrap().resolve::<String>().unwrap(), "text of cloud");
    }
}

#[test]
fn an_ambiguous_interceptor_is_not_told_to_become_a_collection() {
    let text = problem(Ambiguous, |services| {
        services.stub::<dyn Format>();
        services.register(|| Retry);
        services.register(|| Retry);
        services.intercept::<dyn Format, Retry>();
    });
    assert!(!text.contains("Vec<") && !text.contains(".using"), "{text}");
}
