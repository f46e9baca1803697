//! How containers and scopes are kept open, cancelled and closed.
//!
//! Containers and scopes are the **owners** of instances, and they form a tree. The **parent** of an owner is the
//! container or scope that encloses it. Its **descendants** are its scopes and child containers, at any depth.
//! A cancellation spreads down the tree. Closing proceeds upwards: an owner runs its dispose hooks only after the
//! descendants that are closing have finished.
//!
//! A container's state is a [`Root`], and a scope's state is a [`ScopeState`]. Each has a [`Store`], which contains
//! the owner's instances, its pending dispose hooks and its [`Phase`].
//!
//! # Terms
//!
//! A scope **commits** when its dispose hooks are told that its work succeeded, and **rolls back** when they are told
//! otherwise. Its `after_success` hooks run only after a commit. To **cancel** a scope is to interrupt its work, so
//! that the scope rolls back. An owner is **frozen** (the phase `Frozen`) when it builds no more instances but has run
//! no hook yet.
//!
//! A **fork** is a new container that is built from a copy of another container's registrations. A **background job**
//! is a future that the container keeps and has polled, because no caller is left to await it. A **run** is a call of
//! `Container::run`, which runs the application until it shuts down.
//!
//! - The **close lock** is the exclusive right to close an owner and run its hooks. It is a field of the store, and
//!   not a mutex, so a future can keep it across an `await`.
//! - An **implicit close** is begun by a drop or in the background. No caller could retry it, so it is never refused.
//! - To **detach** a scope is to pass its close to a **background closer**. That is the detaching thread at first,
//!   and a background job if the close has to await anything.
//! - An owner is **closing** if it has been cancelled or is being closed, and has not ended. It has **ended** once its
//!   hooks have run and its close lock is released. An open owner that is not closing delays no other close.
//! - A **unit of work** is a scope that a shutdown waits for, such as the scope of a `Scope::run` call. Cancelling a
//!   scope also cancels the units of work that are nested in it.
//! - A **shard** is one of several separately counted references that keep a container open.
//! - A **handle** is a value that resolves services later, such as a `Lazy` or a `Factory`.
//! - A **ready instance** is a value that was registered with `Builder::instance`.
//!
//! # The files
//!
//! | file | what it does |
//! |---|---|
//! | [`close`] | the steps of a close, in order. Start reading here |
//! | [`close_lock`] | the close lock, and the only code that runs dispose hooks |
//! | [`descendants`] | waits for the descendants that are closing |
//! | [`dispose_order`] | finds the code of each hook, and the order in which the hooks run |
//! | [`resolving_in_hooks`] | decides which services a hook can still resolve |
//! | [`cancel`] | cancels scopes, and closes them in the background |
//! | [`units`] | accepts or refuses a scope as a unit of work |
//! | [`work`] | runs a unit's work, and then commits or rolls back its scope |
//! | [`run_observer`] | tells `Container::run` of a close, or of a new unit of work |
//! | [`early_disposal`] | disposes some of an owner's instances while the owner stays open |
//! | [`ready_instances`] | disposes an instance that a container shares with its forks |
//!
//! Every close follows the steps in [`close`], with two exceptions:
//!
//! - A blocking close or a drop first tries [`Store::close_if_simple`]. That closes a scope directly if the scope has
//!   no hooks, has never had a nested scope, and has nobody waiting for it.
//! - The last reference to a shared ready instance may be dropped outside any close, for example with a builder.
//!   [`ready_instances`] then puts the instance's hooks in a temporary store, and runs them with that store's
//!   close lock.
//!
//! # What keeps an owner open or alive
//!
//! An owner is **open** until it is closed. Dropping its last [`OpenRef`] closes it. An owner is **alive**, which means
//! only that its memory still exists, until its last `Arc` is dropped.
//!
//! | reference | who has such a reference | keeps the owner | keeps the owner's ancestors |
//! |---|---|---|---|
//! | `OpenRef<Root>` | each shard; a child container, to its parent; code that has made the container the current one, as with `locator::with` | open | open |
//! | `Arc<Shard>` | a `Container`, which has all the shards; each scope; a handle, during a call | open, through the shard's `OpenRef` | open |
//! | `OpenRef<ScopeState>` | a `Scope`; an async unit of work; a nested scope; a background closer; a handle, during a call | open | open |
//! | `Arc` of the state, as in an `OwnerArc` | code that walks the tree; a call from a hook that the last drop is running | alive | **open**, because the state has an `OpenRef` to its parent |
//! | `Weak` of the state or of the shards | handles; the parent's list of children; code that waits for a close; a fork, to the container that it was copied from | neither | neither |
//! | `PollerGuard` | a `Container`; a `Scope`; an async unit of work; the runtime task that polls a background job | neither. Dropping the last guard drops the unfinished background jobs | neither |
//!
//! An `Arc` of a state must therefore not be kept across a wait, because it would keep the ancestors from closing when
//! the user drops them. Code that waits keeps a `WeakOwner`.
//!
//! # Who writes each field
//!
//! | field | is written by | is protected by |
//! |---|---|---|
//! | `phase` | the holder of the close lock. Any code may set `Frozen` or `Cancelled`, and `close_if_simple` sets an empty scope to `Closed` | the store's lock. Resolves read the phase without the lock |
//! | `close_lock_holder` | the close that takes the close lock, until it releases that lock | the store's lock |
//! | `background_closer` | the thread that detaches a scope, and then the scope's job | the store's lock |
//! | `first_failure`, the reason to roll back | any code, but only once: `mark_failed`, a cancellation, a failed hook or the last drop | the store's lock |
//! | `unit`, which marks a unit of work | the call that accepts the scope as a unit of work, once | the store's lock |
//! | `slots` (the cached instances), `disposals` (the pending hooks) | resolves while the phase is `Open`, and afterwards the holder of the close lock | the store's lock |
//! | `is_polled` (whether async work has begun), `waker` | the future that does a scope's work. `is_polled` is never cleared | atomics |
//! | `open_count`, the number of `OpenRef`s | `OpenRef`. The count never rises from zero | an atomic |
//! | `admission`, the flags with which a shutdown tracks or refuses new units of work | the container's current `run` | atomics |
//! | `run_observer`, the callbacks that notify a run | the container's first `run` | its own lock |
//! | the lists of children | a child, when it is created and when its memory is freed | each list's lock |
//!
//! # The states that an owner can be in
//!
//! | `phase` | close lock | `background_closer` | `first_failure` | meaning |
//! |---|---|---|---|---|
//! | `Open` | free | none | any | The owner is in use or idle, and delays no close |
//! | `Open`, `Frozen` | taken | none | any | A close is waiting for the descendants that are closing |
//! | `Frozen` | free | none | any | That close was dropped, or a shutdown ran out of time |
//! | `Disposing` | taken | any | any | The hooks are running. They get `first_failure`, or `Success` if there is none |
//! | `AfterSuccess` | taken | any | ignored | All the dispose hooks have succeeded, and the `after_success` hooks are running |
//! | `Disposing`, `AfterSuccess` | free | any | any | The close was dropped. The background closer or the next close continues it |
//! | `Cancelled` | any | none | set | See `is_polled`, below. If the user had already begun a close, that close will fail, so that the user does not believe that the scope committed |
//! | `Cancelled`, `RollingBack` | any | some | set | The scope is detached. The background closer is closing it, or is about to |
//! | `RollingBack` | any | none | set | The last drop is closing the scope, or will do so because the scope's job was dropped |
//! | `Closed`, `RolledBack` | taken | any | any | The instances are being dropped |
//! | `Closed`, `RolledBack` | free | any | any | The owner has ended |
//!
//! A container is never cancelled, and never has a background closer.
//!
//! `is_polled` matters only for a cancelled scope whose close lock is free and that has no background closer. If the
//! flag is set, a future may still be using the scope's instances. That future is woken, and it detaches the scope when
//! it is dropped. If the flag is not set, the code that cancelled the scope detaches it.
//!
//! # The order of the locks
//!
//! These rules are about mutexes. The close lock is not a mutex, and is held while the hooks run.
//!
//! 1. No lock is held while user code runs, an instance is dropped, a waker is called or an error is logged. The
//!    exception is an `Event`, which calls wakers under its own lock. Those wakers only put a task in a queue.
//! 2. A store's lock may be held while the lock of an **ancestor's** store is taken, but never the reverse. Only
//!    `ScopeState::accept` does this, and it locks one ancestor at a time.
//! 3. A store's lock may be held while `Producer::observed` is locked. That field records the dependencies that a
//!    constructor has resolved at run time, and a close reads it to put the hooks in order.
//! 4. Every other lock is taken last, and is released before any further lock is taken. These locks protect the lists
//!    of children, `ready_instances`, `run_observer`, the record of a container's current run, the queue of work that
//!    began during a shutdown, a pool's members, the per-thread stores, the queue of background jobs, and the
//!    process-wide tables of waiting callers and of dependency graphs.
//!
//! By rule 2, a chain of locks leads only upwards in the tree, and by rules 3 and 4 the chain then ends. So the locks
//! cannot deadlock. A caller that waits for an instance to be built, or for a close to finish, holds no mutex.
//! `storage/waiting.rs` keeps such callers from waiting for each other in a cycle.
//!
//! [`OpenRef`]: super::owners::open_ref::OpenRef
//! [`Phase`]: crate::storage::Phase
//! [`Root`]: super::owners::root::Root
//! [`ScopeState`]: super::owners::scope_state::ScopeState
//! [`Store`]: crate::storage::Store
//! [`Store::close_if_simple`]: crate::storage::Store::close_if_simple

pub(crate) mod cancel;
pub(crate) mod close;
pub(crate) mod close_lock;
pub(crate) mod descendants;
pub(crate) mod dispose_order;
pub(crate) mod early_disposal;
pub(crate) mod ready_instances;
pub(crate) mod resolving_in_hooks;
pub(crate) mod run_observer;
pub(crate) mod units;
pub(crate) mod work;
