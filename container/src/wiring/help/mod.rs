//! Writes the text that helps a user to fix their registrations: hints inside error messages, and advice on likely
//! mistakes.
//!
//! Nothing in this module decides whether a build fails. The module can therefore make guesses from type names, which
//! do not identify types exactly.

pub(super) mod advice;
mod choosing;
mod cycles;
pub(super) mod fixes;
pub(super) mod hints;
mod near_miss;
mod parameters;
pub(super) mod requested_keys;
