//! Runs a whole application: starts the background tasks of its services, lets those services open a scope for each
//! job, and shuts everything down in order.
//!
//! | files | what they do |
//! |---|---|
//! | `run`, `run_control` | `Container::run`, and the signals that other code can send to a `run` call |
//! | `tasks` | starts and polls the background tasks |
//! | `shutdown` | stops the tasks, waits for running jobs and requests, and closes the container |
//! | `stop_order`, `dependents`, `open_work` | decide when each task may be asked to stop |
//! | `scope_factory`, `scope_factory_inner` | `ScopeFactory`, through which a service opens scopes |
//! | `signal` | `stop_signal`, a future that waits for the operating system's request to stop |
//! | `waits`, `errors` | the warnings about long waits, and the errors of a run |

mod dependents;
mod errors;
mod open_work;
mod run;
mod run_control;
mod scope_factory;
mod scope_factory_inner;
mod shutdown;
#[cfg(feature = "tokio")]
mod signal;
mod stop_order;
mod tasks;
mod waits;

pub use run::Run;
#[cfg(any(feature = "actix", feature = "axum"))]
pub(crate) use run_control::has_grace_period_ended;
pub use scope_factory::ScopeFactory;
#[cfg(doc)]
pub use scope_factory::{NoService, UnitService};
#[cfg(any(feature = "actix", feature = "axum"))]
pub(crate) use scope_factory_inner::ScopeFactoryInner;
#[cfg(feature = "tokio")]
pub use signal::stop_signal;
