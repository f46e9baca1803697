//! Tests of the scoped, per-thread, per-resolve and pooled lifetimes.

mod captive_dependencies;
mod reuse;
mod scope_inputs;
mod scopes;
