//! Resolving services: async constructors, handles, failures, depth limits and threads.

mod async_constructors;
mod async_dispose_hooks;
mod depth;
mod failures;
mod handles;
mod slow_constructors;
mod threads;
