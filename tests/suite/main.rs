//! The tests that can share a process, one file for each thing a user does.

mod actix;
mod advice;
mod after_success;
mod awaiting;
mod binding;
mod borrowing;
mod boxed_errors;
mod children;
mod cloning;
mod closing_midway;
mod closing_order;
mod closing_reach;
mod cookbook;
mod decorating;
mod disposing;
mod drawing;
mod executors;
mod failing;
mod first_guesses;
mod flattening;
mod following_advice;
mod following_hints;
mod growth;
mod grpc;
mod handles;
mod hints;
mod including;
mod intercepted_errors;
mod intercepting;
mod lifetimes;
mod macro_hygiene;
mod macro_options;
mod macros;
mod mistakes;
mod mocking;
mod owners;
mod proxied_traits;
mod random_graphs;
mod registering;
mod removing;
mod replacing;
mod requiring;
mod running;
mod runtimes;
mod scopes;
mod simulation;
mod starting;
mod starting_required;
mod stopping;
mod stubbing;
mod threads;
mod unattended;
mod units_of_work;
mod warnings;
mod web;
mod web_endings;
mod web_errors;
mod web_extractors;
mod web_heads;
mod web_layers;
mod web_poem;
mod web_site;
mod web_stopping;

mod prelude {
    pub use std::sync::{Arc, Barrier};

    pub use container::ErrorKind::*;
    pub use container::{Builder, Container, Factory, Lazy, Named, ScopeFactory};
    pub use tests::*;

    pub use crate::executors::*;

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
}
