//! Tests of `#[proxy]` and of interceptors.

mod errors;
mod interceptors;
mod traits;
