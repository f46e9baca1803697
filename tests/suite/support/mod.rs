//! Fixtures that more than one test file uses.

pub mod advice;
pub mod async_services;
pub mod auto_registered;
pub mod executors;
pub mod hints;
pub mod interceptors;
pub mod lifetimes;
pub mod obedient_task;
pub mod prelude;
pub mod site;
pub mod transactions;
