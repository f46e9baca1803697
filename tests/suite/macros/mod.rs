//! The derive and attribute macros.

mod hygiene;
pub mod injection;
mod options;
