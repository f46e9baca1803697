//! Tests the shop on real databases. `.ci/postgres` starts a PostgreSQL server and runs the ignored tests.
#![cfg(unix)]

#[path = "../client/mod.rs"]
mod client;
mod contention;
mod executor;
mod postgres;
mod server;
mod sqlite;
mod transaction;
