//! Registering: the builder, and the plain data that it records.

#[cfg(feature = "auto")]
mod auto;
mod builder;
mod constructor;
mod entry;
mod injectable;
mod registration;

#[cfg(feature = "auto")]
pub use auto::AutoRegistration;
pub use builder::Builder;
pub use constructor::Constructor;
pub(crate) use entry::{
    Choice, Declarations, Decorator, Entry, Kind, Offer, Selection, Setting, Site,
};
pub use entry::{Form, Need, Needs};
pub use injectable::Injectable;
pub use registration::Registration;
