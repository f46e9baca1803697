//! Each builder gives serial numbers to its own registrations. These tests check that the numbers
//! never cause two different registrations to be treated as the same registration.

use crate::prelude::*;

#[test]
fn sibling_children_keep_their_own_singletons_and_share_the_parents() {
    let app = build(|services| _ = services.register(|| A).singleton());
    let shared = app.resolve::<A>().unwrap();
    for text in ["first", "second"] {
        let mut services = app.child();
        word(&mut services, text).singleton();
        let child = services.build().unwrap();
        assert_eq!(default_word(&child), text);
        assert!(Arc::ptr_eq(&shared, &child.resolve().unwrap()));
    }
}

#[test]
fn a_child_does_not_reuse_the_number_of_a_registration_that_was_dropped() {
    let app = build(|services| {
        word(services, "removed");
        services.remove::<dyn Word>();
        word(services, "parent").singleton();
    });
    assert_eq!(default_word(&app), "parent");
    let mut services = app.child();
    for text in ["a", "b", "c"] {
        word(&mut services, text).singleton();
    }
    assert_eq!(words(&services.build().unwrap()), ["parent", "a", "b", "c"]);
}

#[test]
fn stubs_do_not_share_a_number_with_other_registrations() {
    #[container::proxy]
    trait Prices: Send + Sync {}

    let log = Log::default();
    let app = build(|services| {
        services.register(|| A).singleton();
        services.instance(Arc::new(B)).on_dispose(log.hook("disposed"));
        services.register(Holds::<Arc<dyn Prices>>).singleton();
        services.stub_missing();
    });
    let mut services = app.child();
    services.register(|| C).singleton();
    let child = services.build().unwrap();
    child.verify().unwrap();
    assert!(Arc::ptr_eq(&app.resolve::<A>().unwrap(), &child.resolve().unwrap()));
    drop(child);

    let fork = app.fork().build().unwrap();
    drop(app);
    assert!(log.take().is_empty());
    drop(fork);
    assert_eq!(log.take(), ["disposed"]);
}
