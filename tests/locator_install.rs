//! Tests installing a container in the locator. The installed container is global, so the steps run in
//! order in a single test, and each step starts with the container that the previous step left.

#[path = "suite/support/locator.rs"]
mod fixtures;

use std::sync::{Arc, Barrier};

use container::{ErrorKind, locator};
use fixtures::{mocked, number, seen_by_eager_service, with_number};
use tests::{Log, build, fails, says, watchdog, wired};

#[test]
fn the_installed_container_serves_the_process_until_closed_and_replaced() {
    a_second_install_is_refused_and_overrides_are_restored();
    an_eager_replacement_wraps_the_installed_service();
    every_thread_sees_the_replacement_of_a_closed_container();
    a_refused_close_does_not_allow_a_replacement();
    a_child_whose_parent_has_closed_can_be_replaced();
}

fn a_second_install_is_refused_and_overrides_are_restored() {
    says(&fails(ErrorKind::Missing, locator::resolve::<u8>()), &["locator::install"]);
    assert_eq!(seen_by_eager_service(wired(|s| _ = s.instance(Arc::new(7_u8)))), 7);
    locator::install(with_number(1)).unwrap();
    assert_eq!(seen_by_eager_service(mocked(locator::current().unwrap().fork())), 9);
    fails(ErrorKind::Duplicate, locator::install(with_number(2)));

    locator::with(&with_number(3), || {
        // A panic inside a nested override must restore the outer override.
        std::panic::catch_unwind(|| locator::with(&with_number(4), || assert_ne!(number(), 4)))
            .unwrap_err();
        assert_eq!(number(), 3);
        assert_eq!(*locator::current().unwrap().resolve::<u8>().unwrap(), 3);
        assert_eq!(watchdog(number), 1, "another thread sees the installed container");
    });
    assert_eq!(number(), 1);
    assert_eq!(*locator::current().unwrap().resolve::<u8>().unwrap(), 1);
}

fn an_eager_replacement_wraps_the_installed_service() {
    let mut services = locator::current().unwrap().fork();
    services.register(|| number() + 10).replacing().singleton().eager();
    assert_eq!(*services.build().unwrap().resolve::<u8>().unwrap(), 11);
}

/// A second thread uses the first container, and then waits while the test closes and replaces that
/// container. The second thread must neither keep the old container alive nor use the old container again.
fn every_thread_sees_the_replacement_of_a_closed_container() {
    watchdog(|| {
        let step = &Barrier::new(2);
        std::thread::scope(|threads| {
            threads.spawn(|| {
                assert_eq!(number(), 1);
                step.wait();
                step.wait();
                assert_eq!(number(), 2);
            });
            step.wait();
            let first_number = Arc::downgrade(&locator::resolve::<u8>().unwrap());
            locator::current().unwrap().close().unwrap();
            fails(ErrorKind::Closed, locator::resolve::<u8>());
            locator::install(with_number(2)).unwrap();
            assert!(first_number.upgrade().is_none(), "no thread keeps the replaced container");
            step.wait();
        });
    });
    assert_eq!(number(), 2);
    let text = fails(ErrorKind::Duplicate, locator::install(with_number(3)));
    says(&text, &["close it first"]);
    locator::current().unwrap().close().unwrap();
}

fn a_refused_close_does_not_allow_a_replacement() {
    let log = Log::default();
    let app = build(|s| _ = s.instance(Arc::new(4_u8)).on_dispose_async(log.async_hook("closed")));
    locator::install(app.clone()).unwrap();
    fails(ErrorKind::AsyncRequired, app.close());
    fails(ErrorKind::Duplicate, locator::install(with_number(5)));
    assert_eq!(number(), 4);
    futures_executor::block_on(app.close_async()).unwrap();
}

fn a_child_whose_parent_has_closed_can_be_replaced() {
    let parent = with_number(6);
    locator::install(parent.child().build().unwrap()).unwrap();
    assert_eq!(number(), 6);
    parent.close().unwrap();
    locator::install(with_number(7)).unwrap();
    assert_eq!(number(), 7);
}
