//! Tests of running an application: start-up, units of work, tasks and shutdown.

mod repeated_runs;
mod scaling;
mod shutdown;
mod start_required;
mod start_required_order;
mod start_with_delegates;
mod stop_order;
mod tasks;
mod time_limits;
mod units_of_work;
