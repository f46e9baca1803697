//! The text that helps a user to fix a wiring: hints for its problems, and advice on likely mistakes.
//!
//! This code only writes text for mistakes that other code has found, and advice, which never fails a build. It may
//! therefore rely on the names of types, which are not exact.

pub(super) mod advice;
mod choosing;
mod cycles;
pub(super) mod fixes;
pub(super) mod hints;
mod near_miss;
mod parameters;
pub(super) mod requested_keys;
