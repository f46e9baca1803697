//! `cloning`: constructors that take their services by value.

use container::{Registration, cloning};
use futures_executor::block_on;
use futures_util::FutureExt;

use crate::prelude::*;

/// A service that constructors take by value, like a connection pool that is cheap to clone.
#[derive(Clone, Debug, PartialEq)]
struct Pool(u8);

/// A service whose text shows the three dependencies that its constructor received.
struct Described(String);

/// Constructs a `Described` from a cloned service, a trait object and a service in an `Arc`.
fn described(pool: Pool, word: Arc<dyn Word>, number: Arc<u8>) -> Described {
    Described(format!("{} {} {number}", pool.0, word.text()))
}

#[test]
fn each_way_to_register_gets_clones_and_arcs_of_each_lifetime() {
    type SetLifetime<T> = fn(Registration<'_, T>) -> Registration<'_, T>;
    fn lifetimes<T: container::Service>() -> [SetLifetime<T>; 3] {
        [
            |registration| registration.transient(),
            |registration| registration.scoped(),
            |registration| registration.singleton(),
        ]
    }
    let forms: [fn(&mut Builder); 3] = [
        |s| _ = s.register(cloning(described)),
        |s| {
            s.try_register(cloning(|a: Pool, b: Arc<dyn Word>, c: Arc<u8>| {
                anyhow::Ok(described(a, b, c))
            }));
        },
        |s| {
            s.register_async(cloning(async |a: Pool, b: Arc<dyn Word>, c: Arc<u8>| {
                anyhow::Ok(described(a, b, c))
            }));
        },
    ];
    for form in forms {
        for index in 0..3 {
            let app = build(|s| {
                form(s);
                lifetimes()[index](s.register(|| Pool(1)));
                lifetimes()[index](word(s, "two"));
                // This dependency is async, so the other two are built ahead of the constructor
                // call.
                lifetimes()[index](s.register_async(|| pause().map(|()| anyhow::Ok(3_u8))));
            });
            let scope = app.scope();
            for _ in 0..2 {
                assert_eq!(block_on(scope.resolve_async::<Described>()).unwrap().0, "1 two 3");
            }
            assert_eq!(*block_on(scope.resolve_async::<u8>()).unwrap(), 3);
        }
    }
}

#[test]
fn names_and_mocks_apply_to_cloned_parameters_in_forks_and_children() {
    let app = build(|s| {
        s.instance(Arc::new(Pool(1))).named("main");
        s.instance(Arc::new(Pool(2))).named("replica");
        word(s, "plain");
        word(s, "chosen").named("chosen");
        s.instance(Arc::new(3_u8));
        s.register(cloning(described))
            .using::<Pool>("replica")
            .using::<dyn Word>("chosen")
            .singleton();
    });
    assert_eq!(app.resolve::<Described>().unwrap().0, "2 chosen 3");
    for mut services in [app.fork(), app.child()] {
        services.replace(Arc::new(Pool(9))).named("replica");
        services.replace::<dyn Word>(Arc::new(String::from("mock"))).named("chosen");
        assert_eq!(services.build().unwrap().resolve::<Described>().unwrap().0, "9 mock 3");
    }
    let graph = app.graph();
    assert_eq!(graph.edges().iter().map(|edge| edge.to).collect::<Vec<_>>(), [1, 3, 4]);
}

#[test]
fn build_checks_the_dependencies_of_a_cloning_constructor() {
    let text = problem(Missing, |s| _ = s.register(cloning(Holds::<Arc<dyn Word>>)));
    says(&text, &["missing: dyn Word", ".implements::<dyn Word>"]);
    says(&problem(Missing, |s| _ = s.register(cloning(Holds::<Pool>))), &["missing: Pool"]);
    for is_arc in [false, true] {
        problem(Captive, |s| {
            s.register(|| Pool(1)).scoped();
            if is_arc {
                s.register(cloning(Holds::<Arc<Pool>>)).singleton();
            } else {
                s.register(cloning(Holds::<Pool>)).singleton();
            }
        });
    }
}

#[test]
fn a_stub_satisfies_an_arc_parameter_of_a_cloning_constructor() {
    #[container::proxy]
    trait Prices: Send + Sync {}
    let app = build(|s| {
        s.register(cloning(Holds::<Arc<dyn Prices>>));
        s.stub_missing();
    });
    app.resolve::<Holds<Arc<dyn Prices>>>().unwrap();
}

#[test]
fn the_hint_for_a_handle_or_collection_parameter_shows_the_closure_to_write() {
    /// Asserts that `cloning` rejects a parameter of type `D`, which the hint must spell as
    /// `written`, and that the closure in the hint works.
    fn refused<D: container::Dependency + Clone + Send + Sync>(written: &str) {
        let new = |_: Pool, _: Arc<A>, _: D| C;
        let rest = |s: &mut Builder| _ = s.register(|| Pool(1));
        let text = problem(Missing, |s| {
            rest(s);
            s.register(|| A);
            s.register(cloning(new));
        });
        let closure =
            format!("|a: Arc<Pool>, b: Arc<A>, c: {written}| constructor((*a).clone(), b, c)");
        says(&text, &["help: ", "cloning", &closure]);
        let app = build(|s| {
            rest(s);
            s.register(|| A);
            s.register(move |a: Arc<Pool>, b: Arc<A>, c: D| new((*a).clone(), b, c));
        });
        app.resolve::<C>().unwrap();
    }
    refused::<Lazy<A>>("Lazy<A>");
    refused::<Factory<A>>("Factory<A>");
    refused::<Named<A>>("Named<A>");
    refused::<ScopeFactory<A>>("ScopeFactory<A>");
    refused::<Option<Arc<A>>>("Option<Arc<A>>");
    refused::<Vec<Arc<A>>>("Vec<Arc<A>>");
    refused::<Vec<Lazy<A>>>("Vec<Lazy<A>>");
}

#[test]
fn a_vec_that_is_itself_a_service_is_cloned() {
    let app = build(|s| {
        s.instance(Arc::new(vec![1_u8]));
        s.register(cloning(Holds::<Vec<u8>>));
    });
    assert_eq!(app.resolve::<Holds<Vec<u8>>>().unwrap().0, [1]);
}
