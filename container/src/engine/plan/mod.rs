//! Linking: from a checked wiring to producers that call each other. It happens once, in `build`.

pub(crate) mod by_type;
pub(crate) mod hooks;
pub(crate) mod linking;
pub(crate) mod links;
pub(crate) mod recipe;
