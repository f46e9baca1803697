//! Resolving: the container, its scopes, and what travels with a resolve.

mod container;
mod context;
pub(crate) mod faults;
mod lookup;
mod resolver;
mod root;
mod roster;
mod scope;
mod startup;
pub(crate) mod trail;

pub use container::Container;
pub use context::Context;
pub use resolver::Resolver;
pub(crate) use root::{Root, ScopeState};
pub(crate) use roster::{Id, Roster};
pub use scope::Scope;
