//! Linking: from a checked wiring to producers that call each other. It happens once, in `build`.

pub(super) mod by_type;
pub(super) mod hooks;
pub(super) mod linking;
pub(super) mod links;
pub(super) mod recipe;
