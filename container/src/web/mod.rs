//! What the web frameworks share: when a request's scope opens, and when and how it closes.
//!
//! One rule decides everything here. The hooks get `Success` only if the client is about to see a
//! success, and the client sees a success only after the hooks have succeeded.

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
pub(crate) use injector::Injector;
pub(crate) use opener::{OpenedScope, OuterLayers, ScopeOpener};
pub(crate) use refusal::{CustomResponse, OnError, Refusal};
pub(crate) use request_scope::RequestScope;
