//! `stub` and `stub_missing`: satisfying a dependency with a stub, whose methods panic when they
//! are called.

use container::proxy;
use plugin_host::Format;

use crate::prelude::*;
use crate::support::interceptors::{Retry, panic_of};

#[proxy]
trait Mailer: std::fmt::Debug + Send + Sync {
    fn sender(&self) -> &'static str {
        "default"
    }
}

impl Mailer for &'static str {
    fn sender(&self) -> &'static str {
        self
    }
}

/// A generic trait, which `stub_missing` cannot stub but an explicit `stub` call can.
#[proxy]
trait Repo<T>: Send + Sync {
    fn load(&self) -> T;
}

/// A service that requires a `dyn Mailer`, which most tests leave unregistered.
struct Checkout(Arc<dyn Mailer>);

fn mailer(sender: &'static str) -> Arc<dyn Mailer> {
    Arc::new(sender)
}

/// Resolves `Checkout`, and returns the sender of the mailer that `Checkout` received.
fn sender(app: &Container) -> &'static str {
    app.resolve::<Checkout>().unwrap().0.sender()
}

/// Builds a container whose `Checkout` receives a stub as its mailer.
fn stubbed_checkout() -> Container {
    build(|s| {
        s.stub_missing();
        s.register(Checkout).singleton();
    })
}

#[test]
fn a_stub_panics_with_the_name_of_the_method_and_a_fix() {
    let app = stubbed_checkout();
    says(
        &panic_of(|| sender(&app)),
        &["Mailer::sender", "stub", "services.instance::<dyn Mailer>("],
    );
    assert_eq!(format!("{:?}", app.resolve::<Checkout>().unwrap().0), "Stub<dyn Mailer>");
    says(&app.graph().to_string(), &["Checkout", "Stub<dyn Mailer>"]);
}

#[test]
fn a_registration_wins_over_a_stub_in_either_order() {
    let real: [fn(&mut Builder); 3] = [
        |s| _ = s.instance(mailer("real")),
        |s| _ = s.instance(mailer("real")).named("only"),
        |s| _ = s.instance(mailer("real")).if_absent(),
    ];
    for real in real {
        for steps in [[real, Builder::stub_missing], [Builder::stub_missing, real]] {
            let app = build(|s| {
                for step in steps {
                    step(s);
                }
                s.register(Checkout);
            });
            assert_eq!(sender(&app), "real");
        }
        for mut services in [stubbed_checkout().fork(), stubbed_checkout().child()] {
            real(&mut services);
            assert_eq!(sender(&services.build().unwrap()), "real");
        }
    }
    let mut services = stubbed_checkout().fork();
    services.replace(mailer("mock"));
    assert_eq!(sender(&services.build().unwrap()), "mock");
}

#[test]
fn only_required_dependencies_get_stubs() {
    type Mailers = (Option<Arc<dyn Mailer>>, Vec<Arc<dyn Mailer>>, Option<Arc<dyn Format>>);
    let app = build(|s| {
        s.strict();
        s.register(|(one, all, format): Mailers| (one.is_some(), all.len(), format.is_some()));
        s.register(Checkout);
        s.stub_missing();
    });
    assert_eq!(*app.resolve::<(bool, usize, bool)>().unwrap(), (false, 0, false));
    assert!(app.resolve_all::<dyn Mailer>().unwrap().is_empty());
    assert!(!app.contains::<dyn Format>());
}

#[test]
fn handles_names_and_decorators_get_stubs_too() {
    let app = build(|s| {
        s.stub_missing();
        s.instance(mailer("real")).named("smtp");
        s.register(Checkout);
        s.register(|backup: Lazy<dyn Mailer>| backup).using::<dyn Mailer>("backup");
        s.register(|_: Arc<dyn Format>| Retry);
        s.intercept::<dyn Mailer, Retry>();
    });
    assert_eq!(sender(&app), "real");
    let backup = app.resolve::<Lazy<dyn Mailer>>().unwrap();
    says(&panic_of(|| backup.get().unwrap().sender()), &["Mailer::sender"]);
    says(&panic_of(|| app.resolve::<dyn Format>().unwrap().name()), &["Format::name"]);
}

#[test]
fn a_child_shares_a_singleton_that_depends_on_a_stub() {
    let parent = stubbed_checkout();
    let child = parent.child().build().unwrap();
    assert!(Arc::ptr_eq(&parent.resolve::<Checkout>().unwrap(), &child.resolve().unwrap()));
}

#[test]
fn mistakes_that_a_stub_cannot_fix_are_still_reported() {
    let stubbing = |kind, wire: fn(&mut Builder)| {
        problem(kind, |s| {
            s.stub_missing();
            wire(s);
        })
    };
    stubbing(Missing, |s| _ = s.register(|_: Arc<dyn Word>| A));
    stubbing(Missing, |s| _ = s.register(|_: Arc<dyn Repo<u8>>| A));
    stubbing(Missing, |s| _ = s.register(|_: Factory<dyn Mailer, u8>| A));
    stubbing(Ambiguous, |s| {
        s.instance(mailer("a"));
        s.instance(mailer("b"));
        s.register(Checkout);
    });
}

#[test]
fn an_explicit_stub_is_a_fallback() {
    let app = build(|s| {
        s.stub::<dyn Repo<u8>>();
        s.stub::<dyn Mailer>();
        s.instance(mailer("real"));
        s.register(Checkout);
    });
    assert_eq!(sender(&app), "real");
    says(
        &panic_of(|| app.resolve::<dyn Repo<u8>>().unwrap().load()),
        &["Repo::load", "dyn Repo<u8>"],
    );
}

#[test]
fn an_option_stays_none_for_every_way_of_asking_though_another_service_gets_a_stub() {
    type Maybe = Option<Arc<dyn Mailer>>;
    let app = build(|s| {
        s.stub_missing();
        s.register(Holds::<Arc<dyn Mailer>>);
        s.register(Holds::<Maybe>);
    });
    app.resolve::<Holds<Arc<dyn Mailer>>>().unwrap();
    assert!(app.resolve::<Holds<Maybe>>().unwrap().0.is_none());
    assert!(app.get::<Maybe>().unwrap().is_none());
    assert!(futures_executor::block_on(app.get_async::<Maybe>()).unwrap().is_none());
}
