//! Tests of closing containers and scopes: dispose hooks, cancellation and background rollbacks.

mod after_success;
mod background_hooks;
mod dispose_hooks;
mod during_async_resolve;
mod interrupted;
mod nested_owners;
mod order;
mod ready_instances;
mod resolving_in_hooks;
mod runtimes;
mod under_load;
