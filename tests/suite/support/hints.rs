//! Checks that following a hint fixes the wiring.

use container::{ErrorKind, Registration};
use futures_executor::block_on;

use crate::prelude::*;

pub type Wire = fn(&mut Builder);

/// `rest` is wired first each time. With `slip` it has one problem, whose help has each piece of advice;
/// with that advice's mend it has none, and every service can be built.
#[track_caller]
pub fn check(kind: ErrorKind, rest: Wire, slip: Wire, mends: &[(&str, Wire)]) {
    let text = problem(kind, |services| [rest, slip].iter().for_each(|wire| wire(services)));
    for (advice, mend) in mends {
        says(&text, &["help: ", advice]);
        let app = build(|services| [rest, *mend].iter().for_each(|wire| wire(services)));
        block_on(app.verify_async()).unwrap();
        assert!(app.graph().warnings().is_empty(), "{:?}", app.graph().warnings());
    }
}

pub fn nothing(_: &mut Builder) {}

pub fn needs<D: container::Dependency>(services: &mut Builder) -> Registration<'_, C> {
    services.register(|_: D| C)
}
