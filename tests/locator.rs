//! The process-wide locator.

use std::sync::{Arc, Barrier};

use container::{Builder, Container, ErrorKind, locator};
use tests::{build, fails, says, watchdog, wired};

fn with_number(n: u8) -> Container {
    build(|s| _ = s.instance(Arc::new(n)))
}

fn number() -> u8 {
    *locator::resolve::<u8>().unwrap()
}

fn mocked(mut services: Builder) -> Builder {
    services.replace(Arc::new(9_u8));
    services
}

fn seen_by_eager_service(mut services: Builder) -> u16 {
    services.register(|| u16::from(number())).singleton().eager();
    *services.build().unwrap().resolve().unwrap()
}

#[test]
fn during_build_the_locator_yields_to_a_descendant_and_to_no_other() {
    let app = with_number(1);
    locator::with(&app, || {
        let ways = [Container::fork, Container::child];
        for first in ways {
            assert_eq!(seen_by_eager_service(mocked(first(&app))), 9);
            for second in ways {
                let services = second(&first(&app).build().unwrap());
                assert_eq!(seen_by_eager_service(mocked(services)), 9);
            }
        }
        assert_eq!(seen_by_eager_service(mocked(with_number(2).fork())), 1);
        assert_eq!(number(), 1);
    });
}

#[test]
fn one_container_is_installed_and_overrides_are_restored() {
    says(&fails(ErrorKind::Missing, locator::resolve::<u8>()), &["locator::install"]);
    assert_eq!(seen_by_eager_service(wired(|s| _ = s.instance(Arc::new(7_u8)))), 7);
    locator::install(with_number(1)).unwrap();
    assert_eq!(seen_by_eager_service(mocked(locator::current().unwrap().fork())), 9);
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

#[test]
fn what_a_parent_builds_for_itself_never_sees_the_override_of_its_child() {
    struct Seen(Vec<u8>);
    struct Part(u8);
    type Life = fn(container::Registration<'_, Seen>) -> container::Registration<'_, Seen>;
    let lives: [Life; 3] = [|it| it.singleton(), |it| it.pooled(1), |it| it.per_thread()];
    for (index, is_async) in (0..lives.len()).flat_map(|it| [(it, false), (it, true)]) {
        let app = build(|s| {
            s.instance(Arc::new(1_u8));
            s.register(|| Part(number()));
            lives[index](match is_async {
                false => s.register(|part: Arc<Part>| Seen(vec![part.0, number()])),
                true => s.register_async(|part: Arc<Part>| async move {
                    tokio::task::yield_now().await;
                    anyhow::Ok(Seen(vec![part.0, number()]))
                }),
            });
            s.register(|lazy: container::Lazy<Part>| lazy).singleton();
        });
        let mut services = app.child();
        services.replace(Arc::new(9_u8));
        let child = services.build().unwrap();
        // Only a singleton is the parent's when it is asked of the child.
        let asked = if index == 0 { &child } else { &app };
        let seen =
            futures_executor::block_on(locator::with_async(&child, asked.resolve_async::<Seen>()));
        assert_eq!(seen.unwrap().0, [1, 1]);
        locator::with(&child, || {
            let kept_by_parent = child.resolve::<container::Lazy<Part>>().unwrap().get().unwrap();
            assert_eq!([kept_by_parent.0, child.resolve::<Part>().unwrap().0, number()], [1, 9, 9]);
        });
    }
}
