//! Seeded random tests that compare the container with simple models of its rules.

mod builder_calls;
mod lifetimes;
