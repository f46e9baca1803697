//! A scope for each request of an axum application, or each call of a tonic service. Needs the
//! feature `axum`.
//!
//! ```
//! use std::sync::Arc;
//!
//! use axum::{Router, routing::get};
//! use container::Container;
//! use container::axum::{Inject, ScopeLayer};
//!
//! struct Visit {
//!     path: String,
//! }
//!
//! async fn greet(visit: Inject<Visit>) -> String {
//!     format!("you asked for {}", visit.path)
//! }
//!
//! let mut services = Container::builder();
//! services.scope_input::<Visit>();
//!
//! let scopes = ScopeLayer::new(services.build()?).on_request(|request, scope| {
//!     let path = request.uri.path().to_owned();
//!     Ok(scope.provide(Arc::new(Visit { path }))?)
//! });
//! let router: Router = Router::new().route("/", get(greet)).layer(scopes);
//! # Ok::<(), anyhow::Error>(())
//! ```
//!
#![doc = include_str!("../web/endings.md")]
//!
//! Put timeouts inside this layer, so that they cannot answer while a commit is under way. Put
//! layers that rewrite the body, such as compression, outside it.

#[allow(clippy::question_mark, reason = "`?` would be compiled again for each injected type")]
mod extract;
mod head_validation;
mod layer;
mod response;

pub use extract::Rejection;
pub use layer::{ScopeLayer, ScopeService};

pub use crate::web::Inject;
