#![doc = include_str!("tour.md")]
#![forbid(unsafe_code)]
// On docs.rs, this marks every item that is behind a feature.
#![cfg_attr(docsrs, feature(doc_cfg))]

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
mod builder;
mod engine;
mod error;
pub mod graph;
mod handles;
#[cfg(any(feature = "actix", feature = "axum"))]
mod inject;
mod key;
mod lifetime;
pub mod locator;
#[cfg(all(test, shuttle))]
#[path = "../tests/model/mod.rs"]
mod model;
#[cfg(feature = "proxy")]
#[cfg_attr(docsrs, doc(cfg(feature = "proxy")))]
pub mod proxy;
mod registrations;
mod resolve;
mod sorting;
mod stop;
mod storage;
mod sync;
mod timer;
mod trail;
mod typed;
#[cfg(any(feature = "actix", feature = "axum"))]
mod web;
mod wiring;

/// What `bind!` expands to. Not public API.
#[doc(hidden)]
pub mod __bind {
    pub use std::sync::Arc;

    pub use crate::builder::bind::Target;
}

/// The error type of delegates and hooks, so that using them needs no second dependency.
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
