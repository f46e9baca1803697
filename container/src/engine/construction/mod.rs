//! Building instances: what a resolve does. There is one sync driver, in `producer`, and one async
//! driver, in `awaiting`. They share one function for each step: claim, construct, hooks, fill.

pub(crate) mod arguments;
pub(crate) mod attempt;
pub(crate) mod awaiting;
pub(crate) mod checkpoints;
pub(crate) mod context;
pub(crate) mod filling;
pub(crate) mod lookup;
pub(crate) mod producer;
pub(crate) mod provider;
pub(crate) mod resolving;
