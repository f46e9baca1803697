//! Tests of `#[derive(Inject)]` and `#[injectable]`.

mod hygiene;
mod injection;
mod options;
