//! Running a whole application: opening scopes from within it, its tasks, and its shutdown.

mod run;
mod scope_factory;
mod tasks;

pub use run::Run;
pub use scope_factory::ScopeFactory;
