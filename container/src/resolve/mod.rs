//! Resolving: the container, its scopes, and what travels with a resolve.

mod container;
mod lookup;
mod resolver;
mod scope;
mod startup;
pub(crate) use crate::trail::{self, faults};

pub use crate::engine::context::Context;
pub(crate) use crate::engine::owners::{Root, ScopeState};
pub(crate) use crate::trail::id::{Id, Roster};
pub use container::Container;
pub use resolver::Resolver;
pub use scope::Scope;
