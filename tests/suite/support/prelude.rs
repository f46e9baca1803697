//! The imports and small services that nearly every test uses.

pub use std::sync::{Arc, Barrier};

pub use container::ErrorKind::*;
pub use container::{Builder, Container, Factory, Lazy, Named, ScopeFactory};
pub use tests::*;

pub use super::executors::*;

pub struct A;
pub struct B;
pub struct C;

/// A service that only holds its dependency.
pub struct Holds<D>(pub D);

pub trait Word: Send + Sync + 'static {
    fn text(&self) -> String;
}

impl Word for String {
    fn text(&self) -> String {
        self.clone()
    }
}

#[track_caller]
pub fn word<'a>(
    services: &'a mut Builder,
    text: &'static str,
) -> container::Registration<'a, String> {
    services.register(move || text.to_owned()).implements::<dyn Word>(|it| it)
}

pub fn words(app: &Container) -> Vec<String> {
    app.resolve_all::<dyn Word>().unwrap().iter().map(|it| it.text()).collect()
}

pub fn default_word(app: &Container) -> String {
    app.resolve::<dyn Word>().unwrap().text()
}

/// Registers `usize`s named "1" to "`length`", each one more than the one that it needs.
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
