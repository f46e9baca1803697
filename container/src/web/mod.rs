//! What the web frameworks share: when a request's scope opens, and when and how it closes.

pub(crate) mod body;
pub(crate) mod request_scope;
