//! Fixtures that more than one test file uses.

pub mod executors;
pub mod hints;
pub mod interceptors;
pub mod obedient_task;
pub mod prelude;
pub mod site;
pub mod transactions;
