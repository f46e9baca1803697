//! Containers and scopes as the owners of instances: what they share, and how they end.

pub(super) mod closing;
pub(super) mod dispose_hooks;
pub(super) mod hand_over;
pub(super) mod lanes;
pub(super) mod ready;
pub(super) mod state;
pub(crate) mod surroundings;
pub(super) mod units;
pub(super) mod while_closing;
