//! What helps a user to mend a wiring: hints for its problems, guesses at what was meant, and advice.
//!
//! Nothing here decides whether a wiring builds, so all of it may rest on the names of types.

pub(super) mod advice;
mod choosing;
mod cycles;
pub(super) mod guesses;
pub(super) mod hints;
