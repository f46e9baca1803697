//! The public places that a resolve can start from: the container, a scope, and a delegate's resolver.

mod container;
mod methods;
mod resolver;
mod scope;
mod startup;
mod unit_of_work;

pub use container::Container;
use methods::resolve;
pub use resolver::Resolver;
pub use scope::Scope;
pub(crate) use unit_of_work::{Unit, run_unit};
