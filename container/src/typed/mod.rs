//! The generic layer, which adapts users' types and functions to the untyped engine.
//!
//! This code is compiled again in the user's crate for each of the user's types. Each function is therefore a few
//! lines that call code which is not generic. `benches/build-cost` limits the number of compiled functions.
//!
//! The code often uses `match` where `?`, `map` or `expect` would read better, because a debug build compiles each of
//! those helpers again for each type. For example, `expect` and `and_then` in the two downcasts that every service
//! uses would add almost four functions for each service, and `?` in a constructor's adapter would add at least one.

#![allow(
    clippy::question_mark,
    clippy::manual_map,
    clippy::needless_match,
    reason = "the shorter forms compile more functions"
)]

mod cloning;
mod constructor;
mod dependency;
mod functions;
mod hooks;
mod instance;
mod out_params;
mod parameters;

pub use cloning::cloning;
#[cfg(doc)]
pub use cloning::{Function, TakesValues};
pub use constructor::{Constructor, Signature};
pub use dependency::Dependency;
pub(crate) use dependency::dependency;
#[cfg(feature = "macros")]
pub(crate) use functions::Shared;
pub(crate) use functions::{
    AsyncAdapter, CastingDecorator, Decorating, Plain, SyncAdapter, take_argument,
};
pub use functions::{Boxed, Fallible, Finish, Given};
pub(crate) use hooks::{AsyncHook, SyncHook, TaskFunction};
pub(crate) use instance::{Erasure, Restore, UserCast};
pub(crate) use out_params::{
    ResolveAsync, cached_arc, into_service, new_out_param, write_out_param, wrong_type,
};
pub use parameters::{LentParameters, Parameters};
