//! What the container reports about a wiring: problems, hints, warnings, advice and drawings.

mod advice;
mod conflict_hints;
mod drawings;
mod first_guesses;
mod following_advice;
mod following_hints;
mod following_lifetime_advice;
mod following_task_advice;
mod hints;
mod missing_service_hints;
mod near_miss_table;
mod near_misses;
mod problems;
mod warnings;
