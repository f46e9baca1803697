//! The engine: it links a checked wiring into constructors that call each other, and runs them.
//!
//! Each node of the graph becomes a [`Producer`], which knows its lifetime and hooks but not its
//! type. Each type that it is offered as gets a [`Provider`], which is typed, and is what
//! dependents and lookups call.

mod constructor;
mod dependency;
mod link;
mod owners;
mod parameters;
mod run;

pub use constructor::{Constructor, Signature};
pub(crate) use dependency::dependency;
pub use dependency::{Dependency, Fetch};
pub(crate) use link::hooks::Hooks;
pub use link::linker::Linker;
pub(crate) use link::plan::Plan;
pub(crate) use link::recipe::{DecoratorRecipe, Recipe, TypedRecipe};
pub(crate) use owners::ready::Share;
pub(crate) use owners::state::{Role, Root, ScopeState};
pub(crate) use owners::while_closing::Owner;
pub use parameters::{LentParameters, Parameters};
pub(crate) use run::attempt::{Attempt, LongLived};
pub use run::context::Context;
pub(crate) use run::context::PerResolve;
pub(crate) use run::producer::Producer;
pub(crate) use run::provider::{LinkedDependency, Provider, View};
pub(crate) use run::supplied::Argument;
pub use run::supplied::Supplied;
