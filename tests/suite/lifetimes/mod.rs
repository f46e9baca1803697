//! Tests of the scoped, per-thread, per-resolve and pooled lifetimes.

mod reuse;
mod scopes;
