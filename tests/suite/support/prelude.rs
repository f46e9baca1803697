//! The imports and small services that nearly every test uses.

pub use std::sync::{Arc, Barrier};

pub use container::ErrorKind::*;
pub use container::{Builder, Container, Factory, Lazy, Named, ScopeFactory};
pub use tests::*;

pub use super::executors::*;

/// A placeholder service that has no data.
pub struct A;

/// A second placeholder service, whose type differs from `A`.
pub struct B;

/// A third placeholder service, whose type differs from `A` and `B`.
pub struct C;

/// A service that only stores its dependency, so that a test can inspect what was injected.
pub struct Holds<D>(pub D);

/// A service trait whose implementations a test can tell apart by their text.
pub trait Word: Send + Sync + 'static {
    fn text(&self) -> String;
}

impl Word for String {
    fn text(&self) -> String {
        self.clone()
    }
}

/// Registers a `String` with the given text as a `dyn Word`.
#[track_caller]
pub fn word<'a>(
    services: &'a mut Builder,
    text: &'static str,
) -> container::Registration<'a, String> {
    services.register(move || text.to_owned()).implements::<dyn Word>(|it| it)
}

/// Resolves every `dyn Word` of a container, and returns their texts in order.
pub fn words(app: &Container) -> Vec<String> {
    app.resolve_all::<dyn Word>().unwrap().iter().map(|word| word.text()).collect()
}

/// Resolves the default `dyn Word` of a container, and returns its text.
pub fn default_word(app: &Container) -> String {
    app.resolve::<dyn Word>().unwrap().text()
}

/// Registers a dependency chain of `length` services of type `usize`, named "1", "2" and so on.
///
/// Each service depends on the previous service and adds 1 to its value, so the service named "7"
/// resolves to 7. `options` is applied to every registration except "1".
pub fn chain(
    services: &mut Builder,
    length: usize,
    options: fn(container::Registration<'_, usize>) -> container::Registration<'_, usize>,
) {
    for n in 2..=length {
        options(services.register(|below: Arc<usize>| *below + 1))
            .named(n.to_string())
            .using::<usize>((n - 1).to_string());
    }
    services.register(|| 1_usize).named("1");
}
