//! `build-cost functions` counts the functions that each form compiles into a user's crate, and fails
//! if one is over its limit. `build-cost calls` does the same for the instructions of the everyday calls.
//! `build-cost times` times an application of 400 services beside its peers.

mod calls;
mod functions;
mod project;
mod times;

use std::process::ExitCode;

fn main() -> ExitCode {
    match std::env::args().nth(1).as_deref() {
        Some("functions") if functions::are_within_limits() => ExitCode::SUCCESS,
        Some("calls") if calls::are_within_limits() => ExitCode::SUCCESS,
        Some("calls" | "functions") => ExitCode::FAILURE,
        Some("times") => {
            times::print();
            ExitCode::SUCCESS
        }
        _ => {
            eprintln!("usage: build-cost calls|functions|times");
            ExitCode::from(2)
        }
    }
}
