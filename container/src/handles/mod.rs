//! Handles: dependencies that resolve a service later, after the constructor that received them has returned.
//!
//! This module defines [`Lazy`], [`Factory`] and [`Named`]. The fourth handle, `ScopeFactory`, is in `application`.
//!
//! A handle is one of two kinds:
//!
//! - A **linked** handle comes from a container or scope, which is called its owner. The handle refers to its owner
//!   weakly, so a service that stores a handle does not create a reference cycle.
//! - A **standalone** handle comes from a function such as `from_value` or `from_fn`, and is meant for unit tests.
//!   The handle has no owner, and calls a closure instead.
//!
//! The public types are generic, so their methods are compiled again for each of a user's services. Those methods
//! therefore only prepare a call, and leave the work to the non-generic [`HandleBackend`](backend::HandleBackend)
//! and [`LazyInner`](lazy_inner::LazyInner).

mod backend;
mod factory;
mod forms;
mod handle_owner;
mod iterative_drop;
mod lazy;
mod lazy_inner;
mod named;

pub use factory::Factory;
pub use forms::Handle;
pub use lazy::Lazy;
pub use named::Named;
