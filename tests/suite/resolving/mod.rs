//! Resolving services: async constructors, handles, failures and threads.

mod async_constructors;
mod failures;
mod handles;
mod slow_constructors;
mod threads;
