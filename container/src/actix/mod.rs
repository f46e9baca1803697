//! A scope for each request of an actix-web application. Needs the feature `actix`.
//!
//! ```
//! use std::sync::Arc;
//!
//! use actix_web::{App, web};
//! use container::Container;
//! use container::actix::{Inject, ScopeMiddleware};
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
//! let scopes = ScopeMiddleware::new(services.build()?).on_request(|request, scope| {
//!     let path = request.path().to_owned();
//!     Ok(scope.provide(Arc::new(Visit { path }))?)
//! });
//! let app = App::new().route("/", web::get().to(greet)).wrap(scopes);
//! # Ok::<(), anyhow::Error>(())
//! ```
//!
#![doc = include_str!("../web/endings.md")]
//!
//! actix-web goes on with a handler whose HTTP/1 client has left, unless the server is made with
//! `h1_allow_half_closed(false)`. A worker that stops takes its runtime with it, which hooks may
//! need. So pause the server and await [`ScopeMiddleware::drained`] before you stop it.

mod extract;
mod middleware;
mod response;

pub use middleware::ScopeMiddleware;

pub use crate::web::Inject;
