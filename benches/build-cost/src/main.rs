//! `build-cost functions` counts the functions that each form compiles into a user's crate, and fails
//! if one is over its limit. `build-cost times` times an application of 400 services beside its peers.

mod functions;
mod project;
mod times;

use std::process::ExitCode;

fn main() -> ExitCode {
    match std::env::args().nth(1).as_deref() {
        Some("functions") if functions::are_within_limits() => ExitCode::SUCCESS,
        Some("functions") => ExitCode::FAILURE,
        Some("times") => {
            times::print();
            ExitCode::SUCCESS
        }
        _ => {
            eprintln!("usage: build-cost functions|times");
            ExitCode::from(2)
        }
    }
}
