//! Building instances: what a resolve does. There is one sync driver, in `producer`, and one async
//! driver, in `awaiting`. They share one function for each step: claim, construct, hooks, fill.

pub(super) mod arguments;
pub(super) mod attempt;
pub(super) mod awaiting;
pub(super) mod checkpoints;
pub(super) mod context;
pub(super) mod filling;
pub(super) mod lookup;
pub(super) mod producer;
pub(super) mod provider;
pub(super) mod resolving;
