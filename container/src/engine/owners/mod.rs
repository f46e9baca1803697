//! Containers and scopes as the owners of instances. They form one tree, in which cancellation goes
//! down and ending goes up.

pub(super) mod cancelling;
pub(super) mod cleanup;
pub(super) mod closing;
pub(super) mod dispose_hooks;
pub(super) mod held;
mod inside;
pub(super) mod lanes;
pub(super) mod ready;
pub(super) mod root;
pub(super) mod runs;
pub(super) mod scope_state;
pub(crate) mod surroundings;
pub(super) mod tree;
pub(super) mod units;
pub(super) mod while_closing;
