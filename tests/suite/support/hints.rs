//! Checks that following a hint fixes the wiring.

use container::{ErrorKind, Registration};
use futures_executor::block_on;

use crate::prelude::*;

/// A function that adds registrations to a builder.
pub type Wire = fn(&mut Builder);

/// Asserts that a wiring mistake is reported with the expected hints, and that each hint works.
///
/// Every wiring starts with the registrations of `rest`. Adding `mistake` must cause exactly one
/// problem, of the given `kind`. Each entry of `fixes` has a text that the problem's help must
/// contain, and the registrations that follow that text. When they are added in place of `mistake`,
/// the wiring must have no problem or warning, and `verify_async` must succeed.
#[track_caller]
pub fn check(kind: ErrorKind, rest: Wire, mistake: Wire, fixes: &[(&str, Wire)]) {
    let text = problem(kind, |services| {
        rest(services);
        mistake(services);
    });
    for (hint, fix) in fixes {
        says(&text, &["help: ", hint]);
        let app = build(|services| {
            rest(services);
            fix(services);
        });
        block_on(app.verify_async()).unwrap();
        assert!(app.graph().warnings().is_empty(), "{:?}", app.graph().warnings());
    }
}

/// Registers nothing. Pass this function to `check` when a part of the wiring is empty.
pub fn nothing(_: &mut Builder) {}

/// Registers the service `C` with a single dependency, of type `D`.
pub fn needs<D: container::Dependency>(services: &mut Builder) -> Registration<'_, C> {
    services.register(|_: D| C)
}
