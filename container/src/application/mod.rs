//! Running a whole application: opening scopes from within it, its tasks, and its shutdown.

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
