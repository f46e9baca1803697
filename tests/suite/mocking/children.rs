//! Which singletons a child container shares with its parent, and which container disposes them.

use crate::prelude::*;

/// Returns whether a child resolves the same instance of `T` as its parent.
fn shares<T: ?Sized + container::Service>(parent: &Container, child: &Container) -> bool {
    Arc::ptr_eq(&child.resolve::<T>().unwrap(), &parent.resolve::<T>().unwrap())
}

/// Builds a child container with the changes that `change` makes.
fn child(parent: &Container, change: impl FnOnce(&mut Builder)) -> Container {
    let mut services = parent.child();
    change(&mut services);
    services.build().unwrap()
}

#[test]
fn a_child_rebuilds_only_the_singletons_that_depend_on_its_changes() {
    let app = build(|s| {
        s.instance(Arc::new(1_u8));
        s.register(|| A).singleton();
        s.register(|n: Arc<u8>, _: Arc<A>| u16::from(*n));
        s.register(Holds::<Arc<u16>>).singleton();
        s.register(Holds::<Lazy<u8>>).singleton();
        s.register(Holds::<Lazy<A>>).singleton();
        s.register(Holds::<Option<Arc<B>>>).singleton();
        s.register(Holds::<Vec<Arc<dyn Word>>>).singleton();
        s.register(Holds::<Named<dyn Word>>).singleton();
        word(s, "x").singleton();
    });
    // Returns 1 for each singleton that the child shares, and 0 for each singleton that it
    // rebuilds.
    let shared = |child: Container| {
        [
            shares::<A>(&app, &child),
            shares::<Holds<Lazy<A>>>(&app, &child),
            shares::<Holds<Arc<u16>>>(&app, &child),
            shares::<Holds<Lazy<u8>>>(&app, &child),
            shares::<Holds<Option<Arc<B>>>>(&app, &child),
            shares::<Holds<Vec<Arc<dyn Word>>>>(&app, &child),
            shares::<Holds<Named<dyn Word>>>(&app, &child),
        ]
        .map(u8::from)
    };
    assert_eq!(shared(child(&app, |_| {})), [1, 1, 1, 1, 1, 1, 1]);
    assert_eq!(shared(child(&app, |s| _ = s.replace(Arc::new(2_u8)))), [1, 1, 0, 0, 1, 1, 1]);
    assert_eq!(shared(child(&app, |s| _ = s.register(|| B))), [1, 1, 1, 1, 0, 1, 1]);
    assert_eq!(shared(child(&app, |s| _ = word(s, "y"))), [1, 1, 1, 1, 1, 0, 1]);
    assert_eq!(shared(child(&app, |s| _ = word(s, "y").named("y"))), [1, 1, 1, 1, 1, 0, 0]);
    assert_eq!(shared(child(&app, |s| s.decorate(|inner: Arc<u16>| inner))), [1, 1, 0, 1, 1, 1, 1]);
}

#[test]
fn a_child_that_selects_another_service_rebuilds_the_dependents() {
    let app = build(|s| {
        word(s, "card").named("card").singleton();
        word(s, "invoice").named("invoice").singleton();
        s.select::<dyn Word>("card");
        s.register(Holds::<Arc<dyn Word>>).singleton();
    });
    let same = child(&app, |s| s.select::<dyn Word>("card"));
    let other = child(&app, |s| s.select::<dyn Word>("invoice"));
    assert!(shares::<Holds<Arc<dyn Word>>>(&app, &same));
    let dependent = other.resolve::<Holds<Arc<dyn Word>>>().unwrap();
    assert!(Arc::ptr_eq(&dependent.0, &app.resolve_named("invoice").unwrap()));
}

#[test]
fn a_new_decorator_wraps_the_shared_instance() {
    let built = Counter::default();
    let app = build(|s| {
        s.register(built.numbers()).singleton();
        s.decorate(|n: Arc<usize>| Arc::new(*n + 10));
    });
    let more = child(&app, |s| s.decorate(|n: Arc<usize>| Arc::new(*n + 100)));
    assert_eq!(*more.resolve::<usize>().unwrap(), 110);
    assert_eq!(*app.resolve::<usize>().unwrap(), 10);
    assert_eq!(built.get(), 1);
}

#[test]
fn delegates_their_dependents_and_other_lifetimes_are_never_shared() {
    let app = build(|s| {
        s.delegate::<A>(|_| Ok(Arc::new(A))).singleton();
        s.register(Holds::<Arc<A>>).singleton();
        s.register(|| B).per_thread();
    });
    let child = child(&app, |_| {});
    assert!(!shares::<A>(&app, &child));
    assert!(!shares::<Holds<Arc<A>>>(&app, &child));
    assert!(!shares::<B>(&app, &child));
}

#[test]
fn each_instance_is_disposed_by_the_container_that_built_the_instance() {
    let log = Log::default();
    let app = build(|s| {
        s.instance(Arc::new(1_u8));
        s.register(|| C);
        s.register(Holds::<Factory<C>>).singleton().on_dispose(log.hook("shared"));
        s.register(|_: Arc<u8>, _: Arc<Holds<Factory<C>>>| B)
            .singleton()
            .on_dispose(log.hook("own"));
    });
    let grandchild = child(&child(&app, |_| {}), |s| _ = s.replace(Arc::new(2_u8)));
    grandchild.resolve::<B>().unwrap();
    drop(grandchild);
    assert_eq!(log.take(), ["own"]);
    app.resolve::<Holds<Factory<C>>>().unwrap().0.create().unwrap();

    let last = child(&app, |s| _ = s.replace(Arc::new(2_u8)));
    drop(app);
    last.resolve::<B>().unwrap();
    assert!(log.take().is_empty(), "a child keeps its parent alive");
    drop(last);
    assert_eq!(log.take(), ["own", "shared"]);
}

#[test]
fn closing_a_parent_closes_its_children_but_not_its_forks() {
    let app = build(|s| _ = s.register(|| A).singleton());
    let grandchild = child(&child(&app, |_| {}), |_| {});
    grandchild.resolve::<A>().unwrap();
    app.close().unwrap();
    fails(Closed, grandchild.resolve::<A>());
    assert_eq!(app.child().build().unwrap_err().problems()[0].kind(), Closed);
    app.fork().build().unwrap().resolve::<A>().unwrap();
}
