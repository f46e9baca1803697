//! The text that helps a user to fix a wiring: hints for its problems, and advice on likely mistakes.
//!
//! Nothing here decides whether a wiring builds, so this code may rely on the names of types, which are not exact.

pub(super) mod advice;
mod choosing;
mod cycles;
pub(super) mod fixes;
pub(super) mod hints;
mod near_miss;
mod parameters;
