//! The engine, which builds and disposes instances at run time.
//!
//! - [`plan`] links a checked dependency graph into objects that call each other directly.
//! - [`construction`] builds instances from that plan.
//! - [`owners`] has the containers and scopes, which own the instances.
//! - [`lifecycle`] closes and cancels those owners.
//!
//! **Nothing here is generic over a service**, so the whole engine is compiled once, in this crate. It reaches users'
//! types only through the traits in `plan/recipe.rs` and `plan/hooks.rs`, which the module `typed` implements.
//!
//! Each service has a [`Producer`](construction::producer::Producer), which builds untyped instances. A
//! [`Provider`](construction::provider::Provider) casts those instances to the type that a caller asks for. For
//! example, a service that is resolved both as `Smtp` and as `dyn Mailer` has one producer and two providers.

pub(crate) mod construction;
pub(crate) mod lifecycle;
pub(crate) mod owners;
pub(crate) mod plan;
