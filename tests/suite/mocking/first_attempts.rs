//! The ways in which a new user first tries to replace a service with a mock.

use container::bind;

use crate::prelude::*;

#[mockall::automock]
trait Mailer: Send + Sync {
    fn send(&self) -> String;
}

/// The real `Mailer` that the tests replace with a mock.
struct Smtp;

impl Mailer for Smtp {
    fn send(&self) -> String {
        "real".into()
    }
}

/// Returns a mock that panics on drop unless `send` has been called.
fn uncalled() -> MockMailer {
    let mut mock = MockMailer::new();
    mock.expect_send().once().return_const("mock");
    mock
}

#[test]
fn a_mock_that_is_called_as_expected_passes() {
    let app = build(|s| {
        bind!(s, || Smtp => dyn Mailer);
        s.replace::<dyn Mailer>(Arc::new(uncalled()));
    });
    assert_eq!(app.resolve::<dyn Mailer>().unwrap().send(), "mock");
}

#[test]
fn a_wiring_mistake_is_reported_although_dropping_a_mock_panics() {
    let mocks: [fn(&mut Builder); 5] = [
        |s| _ = s.replace::<dyn Mailer>(Arc::new(uncalled())),
        |s| {
            for _ in 0..3 {
                s.replace::<dyn Mailer>(Arc::new(uncalled()));
            }
        },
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
        problem(Missing, |s| {
            wiring(s);
            s.register(|_: Arc<A>| B);
        });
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
fn a_replaced_mock_still_panics_on_drop_if_the_wiring_is_correct() {
    build(|s| {
        s.instance::<dyn Mailer>(Arc::new(uncalled()));
        s.replace::<dyn Mailer>(Arc::new(Smtp));
    });
}

/// Registers a factory of `dyn Word` that takes an argument of type `A` and creates the text
/// "real".
fn factory<A: Send + 'static>(services: &mut Builder) -> container::Registration<'_, String> {
    services.register_factory(|_: A| String::from("real")).implements::<dyn Word>(|it| it)
}

/// Replaces `dyn Word` with a ready instance whose text is "mock".
fn mock(services: &mut Builder) -> container::Registration<'_, dyn Word> {
    services.replace::<dyn Word>(Arc::new(String::from("mock")))
}

/// Returns the text that the `dyn Word` factory with the argument type `A` creates. Also asserts
/// that the sync and the async call create the same text.
fn created_text<A: Default + Send + 'static>(app: &Container) -> String {
    let factory = app.get::<Factory<dyn Word, A>>().unwrap();
    let awaited = futures_executor::block_on(factory.create_with_async(A::default()));
    assert_eq!(awaited.unwrap().text(), factory.create_with(A::default()).unwrap().text());
    factory.create_with(A::default()).unwrap().text()
}

#[test]
fn a_mock_replaces_the_default_factory_of_each_argument_type() {
    let app = build(|s| {
        mock(s);
        factory::<u8>(s);
        factory::<u8>(s).named("other");
        factory::<Arc<A>>(s);
        s.register_async_factory(|_: u16, _: Arc<B>| async { anyhow::Ok(String::new()) })
            .implements::<dyn Word>(|it| it);
        s.decorate(|inner: Arc<dyn Word>| -> Arc<dyn Word> { Arc::new(inner.text() + "!") });
    });
    assert_eq!([created_text::<u8>(&app), created_text::<u16>(&app)], ["mock!", "mock!"]);
    let named = app.get::<Named<dyn Word, u8>>().unwrap();
    assert_eq!(named.get_with("other", 0).unwrap().text(), "real!");
    assert!(
        !app.contains::<dyn Word>(),
        "the mock must not provide a service that the application lacks"
    );

    let argument = Arc::new(A);
    app.get::<Factory<dyn Word, Arc<A>>>().unwrap().create_with(argument.clone()).unwrap();
    assert_eq!(Arc::strong_count(&argument), 1);

    for mut services in [app.fork(), app.child()] {
        services.replace::<dyn Word>(Arc::new(String::from("second")));
        assert_eq!(created_text::<u16>(&services.build().unwrap()), "second!");
    }
    app.verify().unwrap();
}

#[test]
fn a_named_mock_replaces_the_factory_of_that_name() {
    fn two_named_factories(s: &mut Builder) {
        factory::<u8>(s).named("csv");
        factory::<u8>(s).named("html");
    }
    let app = build(|s| {
        two_named_factories(s);
        mock(s).named("csv");
    });
    let named = app.get::<Named<dyn Word, u8>>().unwrap();
    assert_eq!(
        ["csv", "html"].map(|name| named.get_with(name, 0).unwrap().text()),
        ["mock", "real"]
    );

    let text = problem(Ambiguous, |s| {
        two_named_factories(s);
        mock(s);
    });
    says(&text, &["with .named(name)"]);
    let text = problem(Missing, |s| {
        two_named_factories(s);
        mock(s).named("cvs");
    });
    says(&text, &[r#"did you mean "csv""#]);
}

#[test]
fn a_mock_leaves_the_factories_alone_if_there_is_a_plain_service() {
    let app = build(|s| {
        factory::<u8>(s);
        word(s, "plain");
        mock(s);
    });
    assert_eq!([default_word(&app), created_text::<u8>(&app)], ["mock", "real"]);
}

#[test]
fn a_misspelled_mock_lists_the_names_even_beside_an_unnamed_factory() {
    let wire = |s: &mut Builder, name: &str| {
        s.register(|| A).named("primary");
        s.register_factory(|_: u8| A);
        s.replace(Arc::new(A)).named(name);
    };
    says(&problem(Missing, |s| wire(s, "primray")), &[r#"did you mean "primary""#]);
    build(|s| wire(s, "primary"));
}
