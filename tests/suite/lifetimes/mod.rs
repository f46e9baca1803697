//! How long instances are reused: scopes, threads, resolves and pools.

mod reuse;
mod scopes;
