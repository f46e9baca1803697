//! Links a checked dependency graph into a plan, in which each service points directly to its dependencies.
//!
//! Linking happens once, in `build`. A resolve then looks up only the service that it was asked for.

pub(crate) mod by_type;
pub(crate) mod hooks;
pub(crate) mod linking;
pub(crate) mod links;
pub(crate) mod recipe;
