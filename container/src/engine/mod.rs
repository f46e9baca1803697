//! The engine: it links a checked wiring into constructors that call each other, and runs them.
//!
//! **Nothing here is generic over a service**, so all of it is compiled once, in this crate. It
//! reaches users' types only through the traits in `link/recipe.rs`, which `typed` implements.
//!
//! Each node of the graph becomes a [`Producer`], which has its constructor, lifetime and hooks. Each
//! type that it is offered as gets a [`Provider`], which is what dependents and lookups call.

mod build;
mod owners;
mod plan;

pub use build::arguments::Arguments;
pub(crate) use build::arguments::{Argument, Fetched};
pub(crate) use build::attempt::{Attempt, LongLived};
pub(crate) use build::building::{Building, Route};
pub(crate) use build::context::{Context, PerResolve};
pub(crate) use build::failure::Failure;
pub use build::lookup::Lookup;
pub(crate) use build::lookup::{Delegate, Prepared, Resolving};
pub(crate) use build::producer::Producer;
pub use build::provider::Provider;
pub(crate) use build::provider::{Erased, Served, Supplied, View};
pub(crate) use owners::closing::{PATIENCE, RunControl};
pub(crate) use owners::lanes::{Entrance, Lane, Lanes, Pass};
pub(crate) use owners::ready::Share;
pub(crate) use owners::state::{Role, Root, ScopeState};
pub(crate) use owners::surroundings;
pub(crate) use owners::units::OpenUnit;
pub(crate) use owners::while_closing::Owner;
pub(crate) use plan::hooks::{Hook, Hooks, Moment, Task};
pub(crate) use plan::linking::Plan;
pub use plan::links::Link;
pub(crate) use plan::recipe::{
    Build, Cast, Construct, DecoratorRecipe, EraseCast, Function, Linked, Recipe, Start, Wrap,
};
