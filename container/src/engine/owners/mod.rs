//! Containers and scopes as the owners of instances: what they share, and how they end.

pub(super) mod dispose_hooks;
pub(super) mod leftovers;
pub(super) mod ready;
pub(super) mod state;
pub(super) mod tracked_scopes;
pub(super) mod while_closing;
