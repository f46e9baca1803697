//! Changing a wiring in a test: replacements, removals, forks, children and stubs.

mod children;
mod factories;
mod first_attempts;
mod removing;
mod replacing;
mod stubs;
