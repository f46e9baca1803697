//! The workloads. `bin/speed.rs` and `bin/memory.rs` measure them, and `run` runs everything.

pub mod contenders;
pub mod large;
pub mod services;
pub mod stopwatch;
