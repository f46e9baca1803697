//! Fixtures for the tests of `Graph::advice`, and a check that following the advice works.

use container::Stop;

use super::hints::Wire;
use crate::prelude::*;

/// A marker trait for a service that provides two traits. The other trait is `Writer`.
pub trait Reader: Send + Sync {}

/// A marker trait for a service that provides two traits. The other trait is `Reader`.
pub trait Writer: Send + Sync {}

impl Reader for u8 {}
impl Writer for u8 {}

/// A background task that returns at once, for tests that only need a service to have a task.
pub async fn idle<T>(_: Arc<T>, _: Stop) -> anyhow::Result<()> {
    Ok(())
}

/// Asserts that a wiring with a mistake gets advice, and that each fix in the advice works.
///
/// The wiring `mistake` must get exactly one piece of advice, and `is_correct` must return false
/// for its container. Each entry of `fixes` has a text that the advice must contain, and the whole
/// wiring after that text has been followed. The fixed wiring must get no advice, and `is_correct`
/// must return true for its container. Every wiring must build under `strict()`.
#[track_caller]
pub fn check_advice(mistake: Wire, fixes: &[(&str, Wire)], is_correct: fn(&Container) -> bool) {
    let build_strictly = |wire: Wire| {
        build(|services| {
            wire(services);
            services.strict();
        })
    };
    let app = build_strictly(mistake);
    let graph = wired(mistake).graph();
    let [advice] = graph.advice() else { panic!("{:#?}", graph.advice()) };
    assert!(!is_correct(&app), "{advice}");
    for &(text, fix) in fixes {
        says(&advice.fix, &[text]);
        let app = build_strictly(fix);
        assert_eq!(app.graph().advice(), []);
        assert!(is_correct(&app), "{text}");
    }
}
