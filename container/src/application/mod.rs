//! Running a whole application: opening scopes from within it, its tasks, and its shutdown.

mod dependents;
mod errors;
mod open_work;
mod opener;
mod run;
mod scope_factory;
mod shutdown;
#[cfg(feature = "tokio")]
mod signal;
mod stop_order;
mod tasks;
mod waits;

#[cfg(any(feature = "actix", feature = "axum"))]
pub(crate) use opener::Opener;
pub use run::Run;
pub use scope_factory::ScopeFactory;
#[cfg(doc)]
pub use scope_factory::{NoService, UnitService};
#[cfg(feature = "tokio")]
pub use signal::stop_signal;
