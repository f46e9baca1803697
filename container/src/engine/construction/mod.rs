//! Builds instances when a service is resolved.
//!
//! A resolve starts in `lookup` (or in `resolving`, if it is async), which finds the service's `provider`. One of
//! two drivers then builds the instance: the sync driver in `producer`, or the async driver in `awaiting`.
//! `checkpoints` decides which driver an async caller needs. Both drivers use the same code for these steps:
//!
//! 1. If the lifetime caches the instance, read its cache slot, or claim the right to fill that slot (`filling`).
//! 2. Call the constructor, which fetches its parameters from `arguments`. That resolves each dependency in turn.
//! 3. Run the create hooks, and register the dispose hooks with the container or scope.
//! 4. Fill the slot. After a failure, release the claim instead, and dispose the leftovers (`attempt`).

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
