//! Swapping in a mock, as a newcomer first tries it.

use container::bind;

use crate::prelude::*;

#[mockall::automock]
trait Mailer: Send + Sync {
    fn send(&self) -> String;
}

struct Smtp;

impl Mailer for Smtp {
    fn send(&self) -> String {
        "real".into()
    }
}

/// A mock that panics when it is dropped.
fn uncalled() -> MockMailer {
    let mut mock = MockMailer::new();
    mock.expect_send().once().return_const("mock");
    mock
}

#[test]
fn a_wiring_mistake_is_reported_although_a_mock_panics_when_it_is_dropped() {
    let mocks: [fn(&mut Builder); 5] = [
        |s| _ = s.replace::<dyn Mailer>(Arc::new(uncalled())),
        |s| (0..3).for_each(|_| _ = s.replace::<dyn Mailer>(Arc::new(uncalled()))),
        |s| {
            s.instance(Arc::new(uncalled()));
            s.remove::<MockMailer>();
        },
        |s| _ = s.instance(Arc::new(uncalled())).on_dispose(|_| Ok(())),
        |s| {
            let mock: Arc<dyn Mailer> = Arc::new(uncalled());
            s.decorate(move |_: Arc<dyn Mailer>| mock.clone());
        },
    ];
    for mock in mocks {
        let wiring = |s: &mut Builder| {
            bind!(s, || Smtp => dyn Mailer);
            mock(s);
        };
        problem(Missing, |s| _ = (wiring(s), s.register(|_: Arc<A>| B)));
        problem(Failed, |s| {
            wiring(s);
            s.register(uncalled).named("eager").singleton().eager();
            s.try_register(|| "x".parse::<u8>()).singleton().eager();
        });
    }
}

#[test]
fn a_mock_of_the_wrong_type_is_reported_and_does_not_panic() {
    let text = problem(Missing, |s| {
        bind!(s, || Smtp => dyn Mailer);
        s.replace(Arc::new(uncalled()));
    });
    says(&text, &["MockMailer", "replace::<dyn Trait>(mock)"]);
}

#[test]
#[should_panic(expected = "called 0 time(s)")]
fn a_sound_wiring_still_lets_a_replaced_mock_complain() {
    build(|s| {
        s.instance::<dyn Mailer>(Arc::new(uncalled()));
        s.replace::<dyn Mailer>(Arc::new(Smtp));
    });
}
