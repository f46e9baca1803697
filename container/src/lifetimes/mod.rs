//! Lifetimes: where instances are kept, how each is built once, and how it is disposed.

mod cache;
mod holder;
mod ledger;
mod lifetime;
mod owner;
mod per_thread;
mod place;
mod pool;
mod wait;

pub(crate) use cache::{Cache, Codec, Found};
pub(crate) use holder::{Holder, Tenure};
pub(crate) use ledger::{Hook, Ticket};
pub use lifetime::{Lifetime, Outcome};
pub(crate) use owner::Owner;
pub(crate) use per_thread::Threads;
pub(crate) use place::{Home, PerResolve, is_cached, scope_cache};
pub(crate) use pool::Pool;
