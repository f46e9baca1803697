//! A scope for each request of an axum application. Needs the feature `axum`.
//!
//! ```
//! use axum::{Router, routing::get};
//! use container::Container;
//! use container::axum::{Inject, ScopeLayer};
//! use std::sync::Arc;
//!
//! struct Path(String);
//! struct Greeter(Arc<Path>);
//!
//! async fn greet(Inject(greeter): Inject<Greeter>) -> String {
//!     format!("you asked for {}", greeter.0.0)
//! }
//!
//! let mut services = Container::builder();
//! services.scope_input::<Path>();
//! services.register(Greeter).scoped();
//!
//! let scopes = ScopeLayer::new(services.build()?).on_request(|request, scope| {
//!     Ok(scope.provide(Arc::new(Path(request.uri.path().into())))?)
//! });
//! let router: Router = Router::new().route("/", get(greet)).layer(scopes);
//! # Ok::<(), anyhow::Error>(())
//! ```
//!
//! The scope is closed exactly once, async hooks included:
//!
//! | the request ends with | it is closed | hooks get | if a hook fails, the client gets |
//! |---|---|---|---|
//! | a status below 400 | before the response is sent | `Success` | 500 |
//! | a status of 400 or above | before the response is sent | `Failed` | that status |
//! | a streamed body | before the body's end is sent | by the status; `Failed` if the body fails | a broken connection |
//! | a panic | at once | `Panicked` | |
//! | a client that disconnects | at once | `Dropped` | |
//!
//! A response that has no body by the rules of HTTP (to `HEAD`, or with status 1xx, 204 or 304) does
//! not count as streamed, so the scope does not outlive a WebSocket handshake. Put this layer inside
//! layers that rewrite the body, such as compression, or every response will count as streamed.
//!
//! Errors are logged in full through `tracing`. The client learns only that there was one.

mod extract;
mod layer;
mod response;

pub use extract::Rejection;
pub use layer::{ScopeLayer, ScopeService};

pub use crate::web::Inject;
