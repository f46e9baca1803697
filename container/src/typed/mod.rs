//! The typed shell: the code that turns users' types and functions into what the engine runs.
//!
//! All of it is compiled again in the user's crate, for each of their types. So each function is a
//! few lines that call code which is not generic. It uses `match` where `?`, `map` or `expect` would
//! read better, since a debug build compiles each of those again too. A `ManuallyDrop` marks a value that no
//! panic can come between, and spares the code to drop it. `benches/build-cost` holds the count.

#![allow(clippy::question_mark, clippy::manual_map, clippy::needless_match, reason = "see above")]

mod constructor;
mod dependency;
mod functions;
mod hooks;
mod instance;
mod link;
mod offer;
mod parameters;

pub use constructor::{Constructor, Signature};
pub use dependency::Dependency;
pub(crate) use dependency::{dependency, take};
pub use functions::Given;
#[cfg(feature = "macros")]
pub(crate) use functions::Shared;
pub(crate) use functions::{Awaited, Decorating, Fallible, Plain, answer, function, take_argument};
pub(crate) use hooks::{AsyncHook, SyncHook, TaskFunction};
pub(crate) use instance::{Erasure, Restore, kept};
pub(crate) use link::fetch;
pub(crate) use offer::{Offer, own_offer, receive, receive_from, unpack, unpack_served, user_cast};
pub use parameters::{LentParameters, Parameters};
