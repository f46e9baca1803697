//! The public places that a resolve can start from: the container, a scope, and a delegate's resolver.

mod container;
mod lookup;
mod resolver;
mod scope;
mod startup;

pub use container::Container;
pub use resolver::Resolver;
pub use scope::Scope;
