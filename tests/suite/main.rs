//! The tests that can share a process, in one folder for each topic.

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
