//! Defines the three public types that resolve services: [`Container`], [`Scope`] and [`Resolver`]. A `Resolver` is
//! passed to a `Builder::delegate` closure, which chooses its dependencies at run time.

// rustdoc lists a type's methods in the order of these modules, so the everyday calls come first. The blank lines
// keep rustfmt from sorting the modules.
mod container;
mod resolver;
mod scope;
mod unit_of_work;

mod closing;
mod startup;

mod examples;
pub(crate) mod methods;

pub use container::Container;
pub use resolver::Resolver;
pub use scope::Scope;
pub(crate) use unit_of_work::{Unit, run_unit};
