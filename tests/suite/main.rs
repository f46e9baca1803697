//! The integration tests that can run together in one process. Each topic has its own folder, and the
//! shared fixtures are in `support`.

mod application;
mod closing;
mod cookbook;
mod diagnostics;
mod lifetimes;
mod macros;
mod mocking;
mod proxy;
mod random_graphs;
mod registering;
mod resolving;
mod simulation;
mod support;
mod web;

use support::prelude;
