//! Measures what the container costs in generated code, instructions and compile time.
//!
//! - `build-cost functions` counts the functions that each feature compiles into a user's crate, and fails
//!   if a count is over its limit.
//! - `build-cost calls` counts the instructions of the most common calls, and fails if a count is over its limit.
//! - `build-cost times` times the build of an application of 400 services, with this container and with others.

mod calls;
mod functions;
mod project;
mod times;

use std::process::ExitCode;

fn main() -> ExitCode {
    let succeeded = match std::env::args().nth(1).as_deref() {
        Some("functions") => functions::print_and_check(),
        Some("calls") => calls::print_and_check(),
        Some("times") => {
            times::print();
            true
        }
        _ => {
            eprintln!("usage: build-cost calls|functions|times");
            return ExitCode::from(2);
        }
    };
    if succeeded { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
