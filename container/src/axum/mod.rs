//! Opens a scope for each request of an axum application, or for each call of a tonic service. This
//! module needs the feature `axum`.
//!
//! Add a [`ScopeLayer`] to the router. Handlers then get their services through [`Inject`]
//! parameters, and each request has its own instance of every scoped service.
//!
//! ```
//! use std::sync::Arc;
//!
//! use axum::{Router, body::Body, body::to_bytes, http::Request, routing::get};
//! use container::Container;
//! use container::axum::{Inject, ScopeLayer};
//! use tower_service::Service;
//!
//! struct Visit {
//!     path: String,
//! }
//!
//! async fn greet(visit: Inject<Visit>) -> String {
//!     format!("you asked for {}", visit.path)
//! }
//!
//! # futures_executor::block_on(async {
//! let mut services = Container::builder();
//! // A `Visit` has no constructor. The layer provides one to each request's scope.
//! services.scope_input::<Visit>();
//!
//! let scopes = ScopeLayer::new(services.build()?).on_request(|request, scope| {
//!     let path = request.uri.path().to_owned();
//!     Ok(scope.provide(Arc::new(Visit { path }))?)
//! });
//! let mut router = Router::new().route("/", get(greet)).layer(scopes);
//!
//! let response = router.call(Request::new(Body::empty())).await?;
//! assert_eq!(to_bytes(response.into_body(), 100).await?, "you asked for /");
//! # anyhow::Ok(()) }).unwrap();
//! ```
//!
#![doc = include_str!("../web/endings.md")]
//!
//! # The order of layers
//!
//! Put timeout layers inside the `ScopeLayer`. A timeout outside it could send an error response while
//! the request's transaction is being committed.
//!
//! Put layers that rewrite the body, such as compression, outside the `ScopeLayer`. The `ScopeLayer`
//! must see the body and its trailers as the handler sent them.

#[allow(clippy::question_mark, reason = "`?` would be compiled again for each injected type")]
mod extract;
mod head_validation;
mod layer;
mod response;

pub use extract::Rejection;
pub use layer::{ScopeLayer, ScopeService};

pub use crate::web::Inject;
