//! The state of containers and scopes, which own instances, and the tree that links them.
//!
//! Containers and scopes are together called **owners**. [`lifecycle`](super::lifecycle) explains how owners are
//! kept open, cancelled and closed.

pub(crate) mod ancestry;
pub(crate) mod locator_override;
pub(crate) mod open_ref;
pub(crate) mod root;
pub(crate) mod scope_state;
pub(crate) mod shards;
pub(crate) mod thread_context;
pub(crate) mod tree;
