//! Registering: the builder turns typed calls into declarations, each with its code for the engine.

#[cfg(feature = "auto")]
mod auto;
pub(crate) mod bind;
pub(crate) mod bounds;
mod building;
mod decorate;
mod decorators;
mod entries;
mod injectable;
mod methods;
mod registration;
mod starting_points;

#[cfg(feature = "auto")]
pub use auto::AutoRegistration;
pub use decorators::DecoratorOptions;
#[cfg(feature = "macros")]
pub(crate) use entries::{BoxedBuild, Product};
pub use injectable::Injectable;
pub use methods::Builder;
pub use registration::Registration;
