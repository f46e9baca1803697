//! The workloads of the benchmarks. `bin/speed.rs` and `bin/memory.rs` measure them, and the script
//! `benches/run` runs every benchmark.

#![recursion_limit = "1024"]

pub mod calls;
pub mod contenders;
pub mod distinct;
pub mod growth;
pub mod handles;
pub mod interception;
pub mod large;
pub mod requests;
pub mod services;
pub mod stopwatch;
pub mod units_of_work;
