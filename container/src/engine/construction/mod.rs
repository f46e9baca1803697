//! Builds instances when a service is resolved.
//!
//! A resolve starts in the module `lookup`, or in `resolving` if it is async, which finds the service by its type. The
//! instance is then built by the *sync driver* in `producer`, or by the *async driver* in `awaiting`. An async caller
//! uses the sync driver too if `checkpoints` finds that nothing has to be awaited. Both drivers use the same code for
//! these steps:
//!
//! 1. If the service is cached, read its cache entry. If the entry is empty, reserve it (`filling`).
//! 2. Call the constructor, which resolves each dependency as it fetches its parameters (`arguments`).
//! 3. Run the create hooks, and register the dispose hooks with the container or scope.
//! 4. Store the instance in the cache entry. After a failure, release the entry instead, and dispose the dependencies
//!    that were built only for this instance (`attempt`).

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
