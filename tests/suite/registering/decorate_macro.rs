//! `decorate!`: registering an existing constructor as a decorator.

use container::{DecoratorOptions, Service, bind, decorate};

use crate::prelude::*;

type WordObject = dyn Word;
type DynWord = Arc<dyn Word>;

/// A decorator that puts the text of a `dyn Word` in single quotes.
struct Quoted(Arc<dyn Word>);

impl Quoted {
    fn new(inner: Arc<dyn Word>) -> Self {
        Self(inner)
    }

    fn checked(inner: Arc<dyn Word>) -> std::io::Result<Self> {
        if inner.text().is_empty() {
            return Err(std::io::Error::other("nothing to quote"));
        }
        Ok(Self(inner))
    }

    fn boxed(inner: Arc<dyn Word>) -> Result<Self, Box<dyn std::error::Error + Send + Sync>> {
        Ok(Self::checked(inner)?)
    }
}

impl Word for Quoted {
    fn text(&self) -> String {
        format!("'{}'", self.0.text())
    }
}

#[test]
fn every_form_of_constructor_and_target_wraps_the_service() {
    let forms: [fn(&mut Builder) -> DecoratorOptions<'_>; 9] = [
        |services| decorate!(services, Quoted::new => dyn Word),
        |services| decorate!(services, Quoted => WordObject,),
        |services| decorate!(services, Quoted::new, => DynWord),
        |services| decorate!(services, |inner| Quoted(Arc::clone(&inner)) => Arc<dyn Word>),
        |services| decorate!(services, |inner: DynWord| format!("'{}'", inner.text()) => dyn Word),
        |services| decorate!(services, try Quoted::checked => dyn Word),
        |services| decorate!(services, try Quoted::boxed => DynWord,),
        |services| decorate!(services, try |inner| anyhow::Ok(Quoted(inner)) => WordObject),
        |services| decorate!(*services, Quoted => dyn Word),
    ];
    for add_decorator in forms {
        let app = build(|services| {
            word(services, "earlier");
            add_decorator(services);
            word(services, "later");
        });
        assert_eq!(words(&app), ["'earlier'", "'later'"]);
    }
}

#[test]
fn the_other_parameters_are_dependencies_of_any_form() {
    struct Prefix(&'static str);
    struct Suffix(&'static str);

    fn framed(
        inner: DynWord,
        prefix: &Prefix,
        suffix: Lazy<Suffix>,
        absent: Option<Arc<A>>,
    ) -> String {
        assert!(absent.is_none());
        format!("{}{}{}", prefix.0, inner.text(), suffix.get().unwrap().0)
    }

    let app = build(|services| {
        word(services, "word");
        services.register(|| Prefix("<"));
        services.register(|| Suffix(">"));
        decorate!(services, framed => dyn Word);
    });
    assert_eq!(default_word(&app), "<word>");
}

#[test]
fn generic_traits_and_constructors_may_use_the_type_parameters_of_the_caller() {
    trait Source<T>: Send + Sync {
        fn items(&self) -> Vec<T>;
    }
    impl<T: Service + Clone> Source<T> for Vec<T> {
        fn items(&self) -> Vec<T> {
            self.clone()
        }
    }
    struct Reversed<S: ?Sized>(Arc<S>);
    impl<T, S: ?Sized + Source<T>> Source<T> for Reversed<S> {
        fn items(&self) -> Vec<T> {
            self.0.items().into_iter().rev().collect()
        }
    }
    fn reverse<T: Service>(services: &mut Builder) {
        decorate!(services, Reversed => dyn Source<T>);
    }

    let app = build(|services| {
        bind!(services, || vec!['a', 'b'] => dyn Source<char>);
        reverse::<char>(services);
    });
    assert_eq!(app.resolve::<dyn Source<char>>().unwrap().items(), ['b', 'a']);
}

#[test]
fn the_target_may_be_a_struct() {
    struct Timeout(u32);
    let app = build(|services| {
        services.register(|| Timeout(5));
        decorate!(services, |inner: Arc<Timeout>| Timeout(inner.0 * 2) => Timeout);
    });
    assert_eq!(app.resolve::<Timeout>().unwrap().0, 10);
}

#[test]
fn the_error_of_a_fallible_constructor_reaches_the_caller() {
    let forms: [fn(&mut Builder) -> DecoratorOptions<'_>; 2] = [
        |services| decorate!(services, try Quoted::checked => dyn Word),
        |services| decorate!(services, try Quoted::boxed => dyn Word),
    ];
    for add_decorator in forms {
        let app = build(|services| {
            word(services, "");
            add_decorator(services);
        });
        says(&fails(Failed, app.resolve::<dyn Word>()), &["nothing to quote"]);
    }
}

#[test]
fn problems_point_at_the_line_of_the_macro() {
    let mut services = Container::builder();
    let line = line!() + 1;
    decorate!(services, Quoted => dyn Word);
    says(&services.graph().problems()[0].to_string(), &[&format!("{}:{line}", file!())]);

    let mut services = wired(|services| _ = word(services, "word"));
    let line = line!() + 1;
    decorate!(services, try |inner, _: Arc<A>| Quoted::checked(inner) => dyn Word);
    says(
        &services.build().unwrap_err().to_string(),
        &["missing: A", &format!("{}:{line}", file!())],
    );
}

#[test]
fn options_chain_on_the_macro() {
    let app = build(|services| {
        word(services, "local").named("local");
        word(services, "remote").named("remote");
        decorate!(services, Quoted => dyn Word).when(|target| target.name() == Some("remote"));
    });
    assert_eq!(words(&app), ["local", "'remote'"]);

    let app = build(|services| {
        decorate!(services, try Quoted::checked => dyn Word).if_present();
    });
    assert!(!app.contains::<dyn Word>());
}

#[test]
fn macro_and_method_decorators_nest_in_order_and_share_the_lifetime_of_the_service() {
    let app = build(|services| {
        word(services, "word").singleton();
        decorate!(services, Quoted => dyn Word);
        services.decorate(|inner: DynWord| -> DynWord { Arc::new(inner.text() + "!") });
        decorate!(services, Quoted => dyn Word);
    });
    assert_eq!(default_word(&app), "''word'!'");
    let first = app.resolve::<dyn Word>().unwrap();
    assert!(Arc::ptr_eq(&first, &app.resolve().unwrap()));
}

#[test]
fn a_mock_is_wrapped_until_the_decorators_are_removed() {
    let app = build(|services| {
        word(services, "real");
        decorate!(services, Quoted => dyn Word);
    });
    let mut services = app.fork();
    services.replace::<dyn Word>(Arc::new(String::from("mock")));
    let mocked = services.build().unwrap();
    assert_eq!(default_word(&mocked), "'mock'");

    let mut services = mocked.fork();
    services.remove_decorators::<dyn Word>();
    assert_eq!(default_word(&services.build().unwrap()), "mock");
}

#[test]
fn a_line_that_runs_twice_gets_advice() {
    fn quoting(services: &mut Builder) {
        decorate!(services, Quoted::new => dyn Word);
    }
    let mut services = wired(quoting);
    word(&mut services, "word");
    assert_eq!(services.graph().advice(), []);
    quoting(&mut services);
    says(&services.graph().advice()[0].to_string(), &["wraps the service twice"]);
}
