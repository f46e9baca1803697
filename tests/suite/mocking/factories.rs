//! Replacing a factory with a ready mock that provides several types.

use container::Registration;

use crate::prelude::*;

trait Title: Word {}
trait Extra: Word {}

/// A service with a fixed text, which can provide `dyn Word`, `dyn Title` and `dyn Extra`.
struct Mock(&'static str);

impl Word for Mock {
    fn text(&self) -> String {
        self.0.into()
    }
}

impl Title for Mock {}
impl Extra for Mock {}

/// Registers a ready `Mock` with the given text as a replacement.
fn mock<'a>(services: &'a mut Builder, text: &'static str) -> Registration<'a, Mock> {
    services.replace(Arc::new(Mock(text)))
}

/// Registers a factory of `dyn Word` that takes a `u8` and creates the text "real".
fn word_factory(services: &mut Builder) {
    services.register_factory(|_: u8| Mock("real")).implements::<dyn Word>(|it| it);
}

/// Creates a `T` with its factory, and returns the text of the instance.
fn created<T: ?Sized + Word>(app: &Container) -> String {
    app.get::<Factory<T, u8>>().unwrap().create_with(0).unwrap().text()
}

#[test]
fn the_latest_mock_of_a_factory_wins_in_the_same_builder_and_in_forks_and_children() {
    let mocks: [fn(&mut Builder, &'static str); 3] = [
        |services, text| {
            mock(services, text).implements::<dyn Word>(|it| it).as_self();
        },
        |services, text| {
            mock(services, text).implements::<dyn Extra>(|it| it).implements::<dyn Word>(|it| it);
        },
        |services, text| {
            mock(services, text).implements::<dyn Word>(|it| it);
        },
    ];
    for first in mocks {
        for second in mocks {
            for third in mocks {
                let app = build(|services| {
                    word_factory(services);
                    first(services, "first");
                    second(services, "second");
                });
                for mut services in [app.fork(), app.child()] {
                    third(&mut services, "third");
                    let test = services.build().unwrap();
                    assert_eq!(created::<dyn Word>(&test), "third");
                    assert!(!test.contains::<dyn Word>());
                }
                assert_eq!(created::<dyn Word>(&app), "second");
            }
        }
    }
}

#[test]
fn a_second_mock_replaces_both_the_factory_and_the_first_mocks_own_type() {
    let app = build(|services| {
        word_factory(services);
        mock(services, "first").implements::<dyn Word>(|it| it).as_self();
    });
    for mut services in [app.fork(), app.child()] {
        mock(&mut services, "second").implements::<dyn Word>(|it| it).as_self();
        let test = services.build().unwrap();
        assert_eq!(created::<dyn Word>(&test), "second");
        assert_eq!(test.resolve::<Mock>().unwrap().0, "second");
    }
}

#[test]
fn a_mock_replaces_a_factory_after_a_mock_of_the_same_type_replaced_something_else() {
    let titles: [fn(&mut Builder); 2] = [
        |services| {
            services.register(|| Mock("real")).implements::<dyn Title>(|it| it);
        },
        |services| {
            services.register_factory(|_: u8| Mock("real")).implements::<dyn Title>(|it| it);
        },
    ];
    for title in titles {
        let app = build(|services| {
            word_factory(services);
            title(services);
            mock(services, "title").implements::<dyn Title>(|it| it).as_self();
        });
        for mut services in [app.fork(), app.child()] {
            mock(&mut services, "word").implements::<dyn Word>(|it| it).as_self();
            assert_eq!(created::<dyn Word>(&services.build().unwrap()), "word");
        }
    }
}

#[test]
fn a_mock_of_a_plain_service_replaces_a_mocked_factory_but_not_a_real_factory() {
    let app = build(|services| {
        word_factory(services);
        services.register(|| Mock("real")).implements::<dyn Title>(|it| it);
    });
    let mock_both = |mut services: Builder| {
        mock(&mut services, "both")
            .implements::<dyn Title>(|it| it)
            .implements::<dyn Word>(|it| it);
        services.build().unwrap()
    };

    let test = mock_both(app.fork());
    assert_eq!(created::<dyn Word>(&test), "real");
    assert_eq!(default_word(&test), "both");

    let mut services = app.fork();
    mock(&mut services, "first").implements::<dyn Word>(|it| it);
    let test = mock_both(services.build().unwrap().fork());
    assert_eq!(created::<dyn Word>(&test), "both");
}
