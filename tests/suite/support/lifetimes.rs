//! The list of lifetimes, for tests that repeat a scenario with every lifetime.

use container::Registration;

/// A function that sets the lifetime of a `usize` registration.
pub type SetLifetime = fn(Registration<'_, usize>) -> Registration<'_, usize>;

/// The functions that set each of the six lifetimes.
pub const LIFETIMES: [SetLifetime; 6] = [
    |registration| registration.transient(),
    |registration| registration.singleton(),
    |registration| registration.scoped(),
    |registration| registration.per_thread(),
    |registration| registration.per_resolve(),
    |registration| registration.pooled(1),
];
