//! Linking: from a checked graph to typed providers that call each other directly.

pub(crate) mod attempt;
mod by_type;
pub(crate) mod constructor;
pub(crate) mod context;
mod dependency;
mod linker;
pub(crate) mod owners;
mod plan;
mod producer;
mod profile;
mod provider;
mod recipe;

pub use dependency::{Dependency, Fetch, Parameters};
pub use linker::Linker;
pub(crate) use plan::Plan;
pub(crate) use producer::{AnyProducer, Coming, Producer};
pub(crate) use profile::Profile;
pub(crate) use provider::{AnyProvider, AnyView, Prefetched, Provider, view};
pub(crate) use recipe::{AnyDecorator, AnyRecipe, DisposeHook, Hooks, Recipe, decorator};
