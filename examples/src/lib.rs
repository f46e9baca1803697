//! A small shop that takes orders. Only [`wiring`] registers services. [`web`], [`till`] and [`receipts`]
//! open scopes, and the other modules know nothing of the container.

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

/// Ends a program: an error becomes one message and a failing exit code.
pub fn exit(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    // The container's errors include their cause, so its chain would only repeat it.
    let message =
        if error.is::<container::Error>() { error.to_string() } else { format!("{error:#}") };
    eprintln!("error: {}", message.trim_end());
    ExitCode::FAILURE
}
