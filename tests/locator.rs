//! The process-wide locator.

use std::sync::{Arc, Barrier};

use container::{Container, ErrorKind, locator};
use tests::{build, fails, says, watchdog};

fn with_number(n: u8) -> Container {
    build(|s| _ = s.instance(Arc::new(n)))
}

fn number() -> u8 {
    *locator::resolve::<u8>().unwrap()
}

#[test]
fn one_container_is_installed_and_overrides_are_restored() {
    says(&fails(ErrorKind::Missing, locator::resolve::<u8>()), &["locator::install"]);
    locator::install(with_number(1)).unwrap();
    fails(ErrorKind::Duplicate, locator::install(with_number(2)));

    let seen = locator::with(&with_number(3), || {
        std::panic::catch_unwind(|| locator::with(&with_number(4), || assert_ne!(number(), 4)))
            .unwrap_err();
        [number(), *locator::current().unwrap().resolve::<u8>().unwrap(), watchdog(number)]
    });
    assert_eq!(
        (seen, number(), *locator::current().unwrap().resolve::<u8>().unwrap()),
        ([3, 3, 1], 1, 1)
    );
}

#[test]
fn parallel_overrides_do_not_see_each_other() {
    watchdog(|| {
        let all_inside = &Barrier::new(4);
        std::thread::scope(|s| {
            for n in 10..14 {
                let look = move || (all_inside.wait(), number(), all_inside.wait()).1;
                s.spawn(move || assert_eq!(locator::with(&with_number(n), look), n));
            }
        });
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn an_override_follows_its_future_and_no_other() {
    let tasks = (10..60).map(|n| {
        tokio::spawn(locator::with_async(&with_number(n), async move {
            for _ in 0..20 {
                tokio::task::yield_now().await;
                assert_eq!(number(), n);
            }
        }))
    });
    futures_util::future::try_join_all(tasks).await.unwrap();
}
