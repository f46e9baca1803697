//! Tests of `#[derive(Inject)]` and `#[injectable]`.

mod hygiene;
pub mod injection;
mod options;
