//! Registering: the builder, and the plain data that it records.

#[cfg(feature = "auto")]
mod auto;
mod injectable;
mod methods;
mod registration;

pub(crate) use crate::declare::{
    Choice, Declarations, Decorator, Entry, Kind, Offer, Selection, Setting, Site,
};
pub use crate::declare::{Form, Need, Needs};
pub use crate::engine::constructor::Constructor;
#[cfg(feature = "auto")]
pub use auto::AutoRegistration;
pub use injectable::Injectable;
pub use methods::Builder;
pub use registration::Registration;
