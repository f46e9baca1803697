//! An example application: a small shop that takes orders.
//!
//! Only [`wiring`] registers services with the container. [`web`], [`till`] and [`receipts`] open
//! scopes. The other modules do not use the container at all.

pub mod adapters;
pub mod checkout;
pub mod config;
pub mod ports;
pub mod receipts;
pub mod till;
pub mod web;
pub mod wiring;

use std::process::ExitCode;

#[cfg(doctest)]
#[doc = include_str!("../../docs/databases.md")]
mod manual {}

/// Converts a program's result to its exit code, and prints the error if there is one.
pub fn exit(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    // The text of a `container::Error` already includes its cause, so `{:#}` would print the cause twice.
    let message =
        if error.is::<container::Error>() { error.to_string() } else { format!("{error:#}") };
    eprintln!("error: {}", message.trim_end());
    ExitCode::FAILURE
}
