//! Lifetimes: where instances are kept, how each is built once, and how it is disposed.

mod closing;
mod disposal;
mod per_thread;
mod place;
mod pool;
mod slots;
mod waiting;

pub(crate) use crate::engine::attempt::{Holder, Tenure};
pub use crate::lifetime::{Lifetime, Outcome};
pub(crate) use closing::Owner;
pub(crate) use disposal::{Hook, Ticket};
pub(crate) use per_thread::Threads;
pub(crate) use place::{Home, PerResolve, is_cached, scope_cache};
pub(crate) use pool::Pool;
pub(crate) use slots::{Cache, Codec, Found};
