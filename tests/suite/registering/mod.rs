//! Registering services: constructors, options, decorators and modules.

mod basics;
mod bind;
mod bind_application;
mod borrowing;
mod boxed_errors;
mod cloning;
mod compiler_notes;
mod decorate_macro;
mod decorators;
mod flattening;
mod modules;
mod named_requirements;
mod requirements;
mod serial_numbers;
