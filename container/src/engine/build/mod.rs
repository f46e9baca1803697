//! Running: what a resolve does, sync or async.

pub(super) mod arguments;
pub(super) mod attempt;
pub(super) mod awaiting;
pub(super) mod building;
pub(super) mod checkpoints;
pub(super) mod context;
pub(super) mod failure;
pub(super) mod lookup;
pub(super) mod producer;
pub(super) mod provider;
