//! Waiting, through a handle, for a constructor that takes longer than the two seconds after which
//! the container suspects a deadlock.

use std::sync::mpsc::channel;
use std::time::Duration;

use futures_executor::block_on;

use crate::prelude::*;

/// A duration that exceeds the two seconds after which the container suspects a deadlock.
const LONGER_THAN_THE_TIMEOUT: Duration = Duration::from_millis(2500);

/// A dependency of `Orders` that refers back to `Orders` through a `Lazy`.
struct Billing(Lazy<Orders>);

/// A second dependency of `Orders` that refers back to `Orders` through a `Lazy`.
struct Reports(Lazy<Orders>);

/// The service whose constructor is slow or fails in these tests.
struct Orders;

#[test]
fn a_handle_from_a_failed_construction_waits_for_the_next_attempt() {
    watchdog(|| {
        let attempts = Counter::default();
        let (second_attempt, has_begun) = channel();
        let app = build(|s| {
            s.register(Billing).singleton();
            s.register(Reports).singleton();
            s.try_register(move |_: Arc<Billing>, _: Arc<Reports>| {
                anyhow::ensure!(attempts.bump() > 0, "the first attempt fails");
                second_attempt.send(())?;
                std::thread::sleep(LONGER_THAN_THE_TIMEOUT);
                Ok(Orders)
            })
            .singleton();
        });
        fails(Failed, app.resolve::<Orders>());

        let billing = app.resolve::<Billing>().unwrap();
        let reports = app.resolve::<Reports>().unwrap();
        std::thread::scope(|threads| {
            // The first thread runs the slow second attempt.
            threads.spawn(|| billing.0.get().unwrap());
            has_begun.recv().unwrap();
            // A sync caller and an async caller wait for that attempt, through handles that were
            // created during the failed attempt.
            threads.spawn(|| billing.0.get().unwrap());
            threads.spawn(|| block_on(reports.0.get_async()).unwrap());
        });
    });
}

#[test]
fn a_deadlock_in_a_second_attempt_is_still_reported() {
    watchdog(|| {
        let attempts = Counter::default();
        let app = build(|s| {
            s.register(Billing);
            s.try_register(move |billing: Arc<Billing>| {
                anyhow::ensure!(attempts.bump() > 0, "the first attempt fails");
                // The new thread waits for `Orders`, while this constructor of `Orders` joins the
                // thread.
                std::thread::spawn(move || billing.0.get()).join().unwrap()?;
                Ok(Orders)
            })
            .singleton();
        });
        fails(Failed, app.resolve::<Orders>());
        fails(Cycle, app.resolve::<Orders>());
    });
}

#[test]
fn the_error_for_a_slow_first_construction_admits_that_there_may_be_no_cycle() {
    watchdog(|| {
        let in_constructor = Arc::new(Barrier::new(2));
        let barrier = in_constructor.clone();
        let app = build(|s| {
            s.register(Billing).singleton();
            s.register(move |_: Arc<Billing>| {
                barrier.wait();
                barrier.wait();
                Orders
            })
            .singleton();
        });
        let billing = std::thread::scope(|threads| {
            // A second thread stays in the constructor of `Orders` between the two barrier waits.
            // Meanwhile this thread uses the handle that was created during that construction.
            threads.spawn(|| app.resolve::<Orders>().unwrap());
            in_constructor.wait();
            let billing = app.resolve::<Billing>().unwrap();
            let text = fails(Cycle, billing.0.get());
            in_constructor.wait();
            says(
                &text,
                &["construction of Orders", "only slow", ".eager()", "try this call again"],
            );
            billing
        });
        billing.0.get().unwrap();
    });
}
