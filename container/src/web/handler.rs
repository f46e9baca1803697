//! Reading what a handler injects off its signature.

use std::any::type_name;

use super::Inject;
use crate::builder::Builder;
use crate::registrations::Required;
use crate::wiring::type_names::members;

/// A function that takes the parameters `P`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a handler",
    label = "expected a function or closure with up to 16 parameters, each with its type"
)]
pub trait Handler<P> {}

macro_rules! handlers {
    () => {
        impl<F: FnOnce() -> R, R> Handler<()> for F {}
    };
    ($first:ident $($rest:ident)*) => {
        impl<F: FnOnce($first, $($rest),*) -> R, R, $first, $($rest),*> Handler<($first, $($rest,)*)> for F {}
        handlers!($($rest)*);
    };
}

handlers!(P0 P1 P2 P3 P4 P5 P6 P7 P8 P9 P10 P11 P12 P13 P14 P15);

impl Builder {
    /// [Requires](Self::require) the `T` of each `Inject<T>` among a handler's parameters, and gives the
    /// handler back unchanged. Needs the feature `axum` or `actix`.
    ///
    /// It sees through aliases and tuples. It passes over other extractors, and so over an `Inject`
    /// inside an `Option` or `Result`, whose failure the handler deals with.
    #[track_caller]
    pub fn handler<F: Handler<P>, P>(&mut self, handler: F) -> F {
        self.require_injected(type_name::<P>(), type_name::<F>());
        handler
    }

    #[track_caller]
    fn require_injected(&mut self, parameter: &'static str, handler: &'static str) {
        let inside = |opening, closing| parameter.strip_prefix(opening)?.strip_suffix(closing);
        if let Some(type_name) = inside(type_name::<Inject<u8>>().trim_end_matches("u8>"), '>') {
            self.add_requirement(Required::ByHandler { type_name, handler });
        }
        for member in inside("(", ')').into_iter().flat_map(members) {
            self.require_injected(member, handler);
        }
    }
}
