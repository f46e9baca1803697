//! Handles: dependencies that resolve later. They hold their container or scope weakly, and each
//! can also be made by hand, for a unit test.
//!
//! Each public type is a typed shell around a [`Source`](source::Source), which does the work.

mod factory;
mod forms;
mod handle_owner;
mod iterative_drop;
mod lazy;
mod lazy_inner;
mod named;
mod source;

pub use factory::Factory;
pub use forms::Handle;
pub(crate) use forms::handle;
pub use lazy::Lazy;
pub use named::Named;
