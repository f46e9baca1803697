//! The engine: it links a checked wiring into constructors that call each other, and runs them.
//!
//! Each node of the graph becomes a [`Producer`], which knows its lifetime and hooks but not its
//! type. Each type that it is offered as gets a [`Provider`], which is typed, and is what
//! dependents and lookups call.

mod attempt;
mod awaiting;
mod by_type;
mod checkpoints;
mod constructor;
mod context;
mod dependency;
mod dispose_hooks;
mod hooks;
mod leftovers;
mod linker;
mod owners;
mod parameters;
mod plan;
mod producer;
mod provider;
mod ready;
mod recipe;
mod supplied;
mod tracked_scopes;
mod while_closing;

pub(crate) use attempt::{Attempt, LongLived};
pub use constructor::{Constructor, Signature};
pub use context::Context;
pub(crate) use context::PerResolve;
pub(crate) use dependency::dependency;
pub use dependency::{Dependency, Fetch};
pub(crate) use hooks::Hooks;
pub use linker::Linker;
pub(crate) use owners::{Role, Root, ScopeState};
pub use parameters::{LentParameters, Parameters};
pub(crate) use plan::Plan;
pub(crate) use producer::Producer;
pub(crate) use provider::{LinkedDependency, Provider, View};
pub(crate) use ready::Share;
pub(crate) use recipe::{DecoratorRecipe, Recipe, TypedRecipe};
pub(crate) use supplied::Argument;
pub use supplied::Supplied;
pub(crate) use while_closing::Owner;
