//! The engine, which builds and disposes instances at run time.
//!
//! - [`plan`] links a checked dependency graph into objects that call each other directly.
//! - [`construction`] builds instances from that plan.
//! - [`owners`] has the containers and scopes, which own the instances.
//! - [`lifecycle`] closes and cancels those owners.
//!
//! **Nothing here is generic over a service**, so the whole engine is compiled once, in this crate. It reaches
//! users' types only through the traits in `plan/recipe.rs` and `plan/hooks.rs`, which the module `typed` implements.
//!
//! Each node of the graph becomes a [`Producer`](construction::producer::Producer), which has the node's constructor,
//! lifetime and hooks. Each type that the node provides gets a [`Provider`](construction::provider::Provider), which
//! adds the cast to that type. Constructors and resolves get their services from providers.

pub(crate) mod construction;
pub(crate) mod lifecycle;
pub(crate) mod owners;
pub(crate) mod plan;
