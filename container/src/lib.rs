//! A dependency-injection container that checks the whole wiring at start-up.
//!
//! You register plain constructors, and the container calls each constructor with the services that it takes as
//! parameters. [`build`](Builder::build) reports every missing or conflicting service at once.
//!
//! ```
//! use container::{Container, bind};
//! use std::sync::Arc;
//!
//! trait Prices: Send + Sync {
//!     fn cents(&self) -> u32;
//! }
//!
//! struct FlatPrices;
//! impl Prices for FlatPrices {
//!     fn cents(&self) -> u32 {
//!         250
//!     }
//! }
//!
//! struct Checkout {
//!     prices: Arc<dyn Prices>,
//! }
//!
//! let mut services = Container::builder();
//! bind!(services, || FlatPrices => dyn Prices).singleton();
//! services.register(|prices| Checkout { prices });
//!
//! let app = services.build()?;
//! assert_eq!(app.resolve::<Checkout>()?.prices.cents(), 250);
//! # Ok::<(), anyhow::Error>(())
//! ```
//!
//! # Where to look
//!
//! | to | see |
//! |---|---|
//! | register a constructor, which may be fallible or async, or a ready value | [`Builder`], [`bind!`], [`cloning`] |
//! | see which parameter types a constructor can take | [`Dependency`] |
//! | wrap a service in a decorator | [`decorate!`] |
//! | choose a lifetime, a trait, a name or a hook | [`Registration`], [`Lifetime`] |
//! | commit or roll back when a scope ends | [`Scope::run`], [`Outcome`], [`ScopeFactory`] |
//! | start up, run background tasks and shut down | [`Container::run`] |
//! | start from the wiring of another container | [`Container::fork`], [`Container::child`] |
//! | tell errors apart, or draw the wiring | [`ErrorKind`], [`graph`] |
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | `macros` (default) | `#[derive(Inject)]` and `#[injectable]`, for [`Builder::register_type`] |
//! | `auto` | `#[inject(auto)]` and `Builder::register_auto` |
//! | `proxy` | `#[proxy]` and the module `proxy`: interceptors and stubs |
//! | `tokio` | `stop_signal`, and rollbacks that run on the current runtime. `axum` and `actix` turn this feature on |
//! | `axum` | the module `axum`: a scope for each request of axum or tonic |
//! | `actix` | the module `actix`: a scope for each request of actix-web |
//!
// `tutorial.md` is a symbolic link to the manual's page, so it is read only when the docs are built.
#![cfg_attr(any(doc, doctest), doc = include_str!("tutorial.md"))]
#![forbid(unsafe_code)]
// On docs.rs, this marks every item that is behind a feature.
#![cfg_attr(docsrs, feature(doc_cfg))]

// rustdoc lists a type's methods in the order of the modules that define them, so the everyday calls come first.
// The blank line keeps rustfmt from sorting the modules.
mod builder;
mod resolve;

mod forking;

#[cfg(feature = "macros")]
#[doc(hidden)]
#[path = "macros/support.rs"]
pub mod __private;
#[cfg(feature = "actix")]
#[cfg_attr(docsrs, doc(cfg(feature = "actix")))]
pub mod actix;
mod application;
#[cfg(feature = "axum")]
#[cfg_attr(docsrs, doc(cfg(feature = "axum")))]
pub mod axum;
mod background;
mod engine;
mod error;
pub mod graph;
mod handles;
#[cfg(any(feature = "actix", feature = "axum"))]
mod inject;
mod key;
mod latch;
mod lifetime;
#[doc(alias("ServiceLocator", "GlobalContainer"))]
pub mod locator;
#[cfg(all(test, shuttle))]
#[path = "../tests/model/mod.rs"]
mod model;
#[cfg(feature = "proxy")]
#[cfg_attr(docsrs, doc(cfg(feature = "proxy")))]
pub mod proxy;
mod registrations;
mod sorting;
mod stack;
mod stop;
mod storage;
mod sync;
mod timer;
mod typed;
#[cfg(any(feature = "actix", feature = "axum"))]
mod web;
mod wiring;

/// The traits that appear in this crate's signatures only to guide type inference and compiler errors.
///
/// Every suitable type already implements these traits. This module exists only in the documentation, and code
/// cannot import it. To pass a constructor through a function of your own, see [`LentParameters`].
#[cfg(doc)]
pub mod bounds {
    pub use crate::application::{NoService, UnitService};
    pub use crate::builder::bounds::{Decorates, Made, Returns, TriesToDecorate, Wraps};
    pub use crate::typed::{Boxed, Function, Signature, TakesValues};
    #[cfg(any(feature = "actix", feature = "axum"))]
    pub use crate::web::Handler;
}

/// The items that the expansions of `bind!` and `decorate!` refer to. This module is not public API.
#[doc(hidden)]
pub mod __bind {
    pub use crate::builder::bind::Target;
}

/// The `anyhow` crate, whose error type is returned by hooks and by the closures passed to `Builder::delegate`. The
/// crate is re-exported so that you need not add it as a dependency.
pub use anyhow;
#[cfg(feature = "tokio")]
#[cfg_attr(docsrs, doc(cfg(feature = "tokio")))]
pub use application::stop_signal;
pub use application::{Run, ScopeFactory};
pub use builder::{Builder, DecoratorOptions, Injectable, Registration};
#[cfg(feature = "macros")]
#[cfg_attr(docsrs, doc(cfg(feature = "macros")))]
#[doc = include_str!("macros/inject.md")]
pub use container_macros::Inject;
#[cfg(feature = "macros")]
#[cfg_attr(docsrs, doc(cfg(feature = "macros")))]
#[doc = include_str!("macros/injectable.md")]
pub use container_macros::injectable;
#[cfg(feature = "proxy")]
#[cfg_attr(docsrs, doc(cfg(feature = "proxy")))]
#[doc = include_str!("macros/proxy.md")]
pub use container_macros::proxy;
pub use error::{BuildError, Error, ErrorKind, Result};
pub use handles::{Factory, Lazy, Named};
pub use key::Service;
pub use lifetime::{Lifetime, Outcome};
pub use registrations::DecoratorTarget;
pub use resolve::{Container, Resolver, Scope};
pub use stop::Stop;
pub use typed::{Constructor, Dependency, LentParameters, Parameters, cloning};
