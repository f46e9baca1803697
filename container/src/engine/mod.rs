//! The engine: it links a checked wiring into constructors that call each other, and runs them.
//!
//! **Nothing here is generic over a service**, so all of it is compiled once, in this crate. It
//! reaches users' types only through the traits in `link/recipe.rs`, which `typed` implements.
//!
//! Each node of the graph becomes a [`Producer`], which has its constructor, lifetime and hooks. Each
//! type that it is offered as gets a [`Provider`], which is what dependents and lookups call.

mod link;
mod owners;
mod run;

pub(crate) use link::hooks::{Hook, Hooks, Moment, Task};
pub use link::links::Link;
pub(crate) use link::plan::Plan;
pub(crate) use link::recipe::{
    Build, Cast, Construct, DecoratorRecipe, EraseCast, Function, Linked, Recipe, Start, Wrap,
};
pub(crate) use owners::closing::{PATIENCE, RunControl};
pub(crate) use owners::lanes::{Entrance, Lane, Lanes, Pass};
pub(crate) use owners::ready::Share;
pub(crate) use owners::state::{Role, Root, ScopeState};
pub(crate) use owners::surroundings;
pub(crate) use owners::units::OpenUnit;
pub(crate) use owners::while_closing::Owner;
pub use run::arguments::Arguments;
pub(crate) use run::arguments::{Argument, Fetched};
pub(crate) use run::attempt::{Attempt, LongLived};
pub(crate) use run::building::{Building, Route};
pub(crate) use run::context::{Context, PerResolve};
pub(crate) use run::failure::Failure;
pub use run::lookup::Lookup;
pub(crate) use run::lookup::{Delegate, Prepared, Resolving};
pub(crate) use run::producer::Producer;
pub use run::provider::Provider;
pub(crate) use run::provider::{Erased, Served, Supplied, View};
