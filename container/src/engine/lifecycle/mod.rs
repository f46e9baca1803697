//! Containers and scopes as the **owners** of instances. They form one tree, in which cancellation goes
//! down and ending goes up.
//!
//! A container's state is a [`Root`](super::owners::root::Root), and a scope's is a [`ScopeState`](super::owners::scope_state::ScopeState). Each has a
//! [`Store`](crate::storage::Store) with its instances, its hooks and its [`Phase`](crate::storage::Phase).
//!
//! # What keeps an owner open or alive
//!
//! An owner is **open** until it is closed, or until its last [`OpenRef`](super::owners::open_ref::OpenRef) is dropped, which closes it.
//! It is **alive**, which means only that its memory is there, until its last `Arc` is dropped.
//!
//! | reference | who has one | keeps the owner | keeps the owners around it |
//! |---|---|---|---|
//! | `OpenRef<Root>` | each lane; a child, of its parent; an override of the locator | open | open |
//! | `Arc<Shard>` | a `Container`, which has all the lanes; each scope; a handle, during a call | open, by the lane's `OpenRef` | open |
//! | `OpenRef<ScopeState>` | a `Scope`; an inner scope; a keeper; a handle, during a call | open | open |
//! | `Arc` of the state, as in a `OwnerArc` | whoever walks the tree; a call from a hook of the last drop | alive | **open**, since the state holds them |
//! | `Weak` of the state or of the lanes | handles; the list of members; waits; forks | neither | neither |
//! | `PollerGuard` | a `Container`; a `Scope`; a job's driver | neither. With the last one, unfinished jobs are dropped | neither |
//!
//! So an `Arc` of a state must not be kept across a wait. Whoever waits has a `WeakOwner`.
//!
//! # Who may touch each field
//!
//! | field | is written by | under |
//! |---|---|---|
//! | `phase` | the holder of the turn. Anybody may move it to `Frozen` or `Cancelled` | the store's lock. Resolves read it without |
//! | `closer` | whoever takes the turn, until it gives the turn up | the store's lock |
//! | `background_closer` | the thread that hands a scope over, and then the scope's job | the store's lock |
//! | `first_failure` | anybody, once: `mark_failed`, a cancellation, a failed hook, the last drop | the store's lock |
//! | `unit` | whoever accepts the scope as a unit of work, once | the store's lock |
//! | `slots`, `disposals` | resolves while the phase is `Open`, and then the holder of the turn | the store's lock |
//! | `is_polled`, `waker` | the one future that does a scope's work. `is_polled` is never cleared | atomics |
//! | `open_count` | `OpenRef`. It never rises from zero | an atomic |
//! | `admission`, `run` | the container's one `run` | atomics; the lock of `run` |
//! | the lists of members | a member as it is made, and as its memory is freed | the list's lock |
//!
//! # Legal combinations
//!
//! | `phase` | `closer` | `background_closer` | `first_failure` | meaning |
//! |---|---|---|---|---|
//! | `Open` | none | nobody | any | at work, or idle. It delays no close |
//! | `Open`, `Frozen` | some | nobody | any | a close is waiting for what is ending inside |
//! | `Frozen` | none | nobody | any | that close was dropped, or a shutdown ran out of time |
//! | `Disposing` | some | any | any | the hooks run, and get `first_failure` or else `Success` |
//! | `AfterSuccess` | some | any | ignored | all the dispose hooks have succeeded |
//! | `Disposing`, `AfterSuccess` | none | any | any | the closer was dropped. The keeper or the next close goes on |
//! | `Cancelled` | any | nobody | some | see `is_polled`, below. A closer from before is about to be refused |
//! | `Cancelled`, `RollingBack` | any | some | some | handed over: the keeper is closing it, or is about to |
//! | `RollingBack` | any | nobody | some | the last drop is closing it, or will, since its job was dropped |
//! | `Closed`, `RolledBack` | some | any | any | the instances are being released |
//! | `Closed`, `RolledBack` | none | any | any | it has ended |
//!
//! A container is never cancelled, and has no keeper. `is_polled` matters only for a cancelled scope that has
//! neither a closer nor a keeper. If it is set, a future may still be using the scope's instances. That future is
//! woken, and hands the scope over as it is dropped. If it is not set, whoever has cancelled the scope hands it over.
//!
//! # The order of the locks
//!
//! 1. No lock is held while user code runs, an instance is dropped, a waker is called or an error is logged. The
//!    exception is an `Event`, which calls wakers under a lock of its own. Those only put a task in a queue.
//! 2. A store's lock may be held while the lock of a store **around** it is taken, and never the reverse. Only
//!    `ScopeState::accept` does so, with one outer lock at a time.
//! 3. A store's lock may be held while a producer's `observed` is locked, to order the hooks.
//! 4. Every other lock is taken last, and is released before any other is taken: the lists of members, `ready_instances`,
//!    `run`, `arrivals`, a pool's members, the per-thread stores, the background's queue, and the process's
//!    tables of waits and of graphs.
//!
//! By 2, a chain of locks only leads outwards in the tree, and by 3 and 4 it then ends. So there is no deadlock.
//! Longer waits, for a slot or a close, hold no lock. `storage/waiting.rs` keeps those from forming a loop.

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
