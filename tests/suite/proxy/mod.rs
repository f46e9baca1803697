//! Generated proxies and interceptors.

mod errors;
mod interceptors;
mod traits;
