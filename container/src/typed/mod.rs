//! The typed shell: the code that turns users' types and functions into what the engine runs.
//!
//! All of it is compiled again in the user's crate, for each of their types. So each function is a
//! few lines that call code which is not generic. It uses `match` where `?`, `map` or `expect` would
//! read better, since a debug build compiles each of those again too. `benches/build-cost` holds the
//! count of functions.

#![allow(clippy::question_mark, clippy::manual_map, clippy::needless_match, reason = "see above")]

mod cloning;
mod constructor;
mod dependency;
mod functions;
mod hooks;
mod instance;
mod parameters;
mod place;

pub use cloning::cloning;
#[cfg(doc)]
pub use cloning::{Function, TakesValues};
pub use constructor::{Constructor, Signature};
pub use dependency::Dependency;
pub(crate) use dependency::dependency;
#[cfg(feature = "macros")]
pub(crate) use functions::Shared;
pub(crate) use functions::{Awaited, Blocking, CastingDecorator, Decorating, Plain, take_argument};
pub use functions::{Boxed, Fallible, Finish, Given};
pub(crate) use hooks::{AsyncHook, SyncHook, TaskFunction};
pub(crate) use instance::{Erasure, Restore, UserCast};
pub use parameters::{LentParameters, Parameters};
pub(crate) use place::{ResolveAsync, kept, new_place, place, put, received, wrong_type};
