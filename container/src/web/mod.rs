//! The code that the axum and actix-web integrations share. It decides when a request's scope
//! opens, and when and with which outcome the scope closes.
//!
//! "Layer" here means either axum's `ScopeLayer` or actix-web's `ScopeMiddleware`.
//!
//! The design follows from one rule: the client and the database must agree on whether a request
//! succeeded. A scope's dispose hooks typically commit a database transaction. So the hooks get
//! `Outcome::Success` only if the client is about to receive a successful response. In turn, the
//! client receives the end of that response only after the hooks have succeeded.
//!
//! A request goes through the submodules in this order:
//!
//! 1. `opener` opens the scope, or joins the scope of an outer layer.
//! 2. `request_scope` polls the handler, so that a shutdown can cancel the handler.
//! 3. `injector` resolves the handler's `Inject` parameters.
//! 4. `framing` works out from the response's headers how the client will detect the end.
//! 5. `body` closes the scope just before the client can see that end.
//!
//! If a step fails, `refusal` logs the error and produces the error response. `handler` is used
//! only at start-up, to check a handler's parameters.

mod body;
mod framing;
mod handler;
mod injector;
mod opener;
mod refusal;
mod request_scope;

pub use crate::inject::Inject;
pub(crate) use body::{ScopedBody, ServerBody};
pub(crate) use framing::{Protocol, RequestKind, ResponseHead, parse_content_length};
#[cfg(doc)]
pub use handler::Handler;
pub(crate) use injector::{InjectError, Injector};
pub(crate) use opener::{OpenedScope, OuterLayers, ScopeOpener};
pub(crate) use refusal::{CustomResponse, Refusal};
pub(crate) use request_scope::RequestScope;
