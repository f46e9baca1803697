//! Opens a scope for each request of an actix-web application. This module needs the feature
//! `actix`.
//!
//! Wrap the `App` in a [`ScopeMiddleware`]. Handlers then get their services through [`Inject`]
//! parameters, and each request has its own instance of every scoped service.
//!
//! ```
//! use std::sync::Arc;
//!
//! use actix_web::test::{TestRequest, call_and_read_body, init_service};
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
//! # actix_web::rt::System::new().block_on(async {
//! let mut services = Container::builder();
//! // A `Visit` has no constructor. The middleware provides one to each request's scope.
//! services.scope_input::<Visit>();
//!
//! let scopes = ScopeMiddleware::new(services.build()?).on_request(|request, scope| {
//!     let path = request.path().to_owned();
//!     Ok(scope.provide(Arc::new(Visit { path }))?)
//! });
//! let app = init_service(App::new().route("/", web::get().to(greet)).wrap(scopes)).await;
//!
//! let body = call_and_read_body(&app, TestRequest::get().to_request()).await;
//! assert_eq!(body, "you asked for /");
//! # anyhow::Ok(()) }).unwrap();
//! ```
//!
#![doc = include_str!("../web/endings.md")]
//!
//! # Configuring and stopping the server
//!
//! By default, actix-web keeps running a handler whose HTTP/1 client has disconnected. Call
//! `h1_allow_half_closed(false)` on the `HttpServer` to have such a request rolled back.
//!
//! A worker that stops shuts down its async runtime, which dispose hooks may still need. So pause
//! the server and await [`ScopeMiddleware::drained`] before you stop the server.

mod extract;
mod middleware;
mod response;

pub use middleware::ScopeMiddleware;

pub use crate::web::Inject;
