#![doc = include_str!("tour.md")]
#![forbid(unsafe_code)]

#[cfg(feature = "macros")]
#[doc(hidden)]
#[path = "macros/support.rs"]
pub mod __private;
#[cfg(feature = "axum")]
pub mod axum;
mod check;
mod error;
pub mod graph;
mod handles;
mod key;
mod lifetimes;
mod link;
pub mod locator;
#[cfg(all(test, shuttle))]
mod model;
mod register;
mod resolve;
mod sync;

/// The error type of delegates and hooks, so that using them needs no second dependency.
pub use anyhow;
#[cfg(feature = "macros")]
#[doc = include_str!("macros/inject.md")]
pub use container_macros::Inject;
#[cfg(feature = "macros")]
#[doc = include_str!("macros/injectable.md")]
pub use container_macros::injectable;
pub use error::{BuildError, Error, ErrorKind, Result};
pub use handles::{Factory, Lazy, Named};
pub use key::Service;
pub use lifetimes::{Lifetime, Outcome};
pub use link::{Dependency, Parameters};
pub use register::{Builder, Constructor, Injectable, Registration};
pub use resolve::{Container, Resolver, Scope};
