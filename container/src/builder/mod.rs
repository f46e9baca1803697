//! The [`Builder`], which collects an application's registrations. It stores each registration as plain data that
//! `build` can check, together with the constructor and hooks that the container will run.

// rustdoc lists the methods of `Builder` in the order of these modules, so the everyday calls come first.
// The blank lines keep rustfmt from sorting the modules.
mod registering;

mod building;
mod modules;
mod overriding;

mod decorators;
mod factories;
mod scope_inputs;

mod checks;

#[cfg(feature = "auto")]
mod auto;
pub(crate) mod bind;
pub(crate) mod bounds;
mod decorate;
mod descriptors;
mod injectable;
mod registration;
mod starting_points;

#[cfg(feature = "auto")]
pub use auto::AutoRegistration;
pub use decorators::DecoratorOptions;
#[cfg(feature = "macros")]
pub(crate) use descriptors::TypedInfo;
pub use injectable::Injectable;
pub use registering::Builder;
pub use registration::Registration;
