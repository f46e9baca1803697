//! What the web frameworks share: when a request's scope opens, and when and how it closes.
//!
//! One rule decides everything here. The hooks get `Success` only if the client is about to see a
//! success, and the client sees a success only after the hooks have succeeded.

mod body;
mod handler;
mod head;
mod inject;
mod opening;
mod refusal;
mod request_scope;

pub use crate::inject::Inject;
pub(crate) use body::{ScopedBody, ServerBody};
#[cfg(doc)]
pub use handler::Handler;
pub(crate) use head::{Head, Protocol, RequestKind, parse_length};
pub(crate) use inject::Injecting;
pub(crate) use opening::{Opened, OuterLayers, ScopeOpener};
pub(crate) use refusal::{Chosen, OnError, Refusal};
pub(crate) use request_scope::RequestScope;
