//! The engine: a checked wiring is linked into a `plan`, from which `owners` (containers and scopes)
//! build instances (`construction`), and close them.
//!
//! **Nothing here is generic over a service**, so all of it is compiled once, in this crate. It
//! reaches users' types only through the traits in `plan/recipe.rs`, which `typed` implements.
//!
//! Each node of the graph becomes a [`Producer`], which has its constructor, lifetime and hooks. Each
//! type that it is offered as gets a [`Provider`], which is what dependents and lookups call.

pub(crate) mod construction;
pub(crate) mod lifecycle;
pub(crate) mod owners;
pub(crate) mod plan;
