//! The engine: a checked wiring is linked into a `plan`, from which `owners` (containers and scopes)
//! build instances (`construction`), and close them.
//!
//! **Nothing here is generic over a service**, so all of it is compiled once, in this crate. It
//! reaches users' types only through the traits in `plan/recipe.rs`, which `typed` implements.
//!
//! Each node of the graph becomes a [`Producer`], which has its constructor, lifetime and hooks. Each
//! type that it is offered as gets a [`Provider`], which is what dependents and lookups call.

mod construction;
mod owners;
mod plan;

pub(crate) use construction::arguments::Argument;
pub use construction::arguments::Arguments;
pub(crate) use construction::attempt::{Attempt, LongLived};
pub(crate) use construction::context::{Context, PerResolve};
pub(crate) use construction::lookup::{Delegate, Extract, Lookup};
pub(crate) use construction::producer::Producer;
pub(crate) use construction::provider::{CachedArc, NextService, OutParam, Provider};
pub(crate) use construction::resolving::Resolving;
pub(crate) use owners::ancestry::Ancestry;
pub(crate) use owners::open_ref::{OpenRef, OwnerState};
pub(crate) use owners::ready::ReadyInstanceRef;
pub(crate) use owners::root::Root;
pub(crate) use owners::runs::{Arrival, RunControl};
pub(crate) use owners::scope_state::{Role, ScopeState};
pub(crate) use owners::shards::{Shard, ShardRef, Shards, WeakShards};
pub(crate) use owners::tree::{Owner, OwnerArc, WeakOwner};
pub(crate) use owners::units::OpenUnit;
pub(crate) use owners::{locator_override, thread_context};
pub(crate) use plan::hooks::{Hook, HookTiming, Hooks, TaskFn};
pub(crate) use plan::linking::Plan;
pub(crate) use plan::links::Link;
pub(crate) use plan::recipe::{
    AsyncConstructor, Build, Cast, CastFn, DecoratorFn, DecoratorRecipe, Erased, NewOutParam,
    OwnCast, Recipe, SyncConstructor,
};
