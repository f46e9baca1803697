//! Reading what a handler injects off its signature.

use std::any::{TypeId, type_name};

use super::Inject;
use crate::builder::Builder;
use crate::registrations::Required;
use crate::wiring::type_names::{in_option, members};

/// A function that takes the parameters `P`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a handler",
    label = "expected a function or closure with up to 16 parameters, each with its type"
)]
pub trait Handler<P> {
    /// The id of each parameter's type. `TypeId::of` would need a `'static` bound, which released code may lack.
    #[doc(hidden)]
    fn parameter_ids() -> Vec<TypeId>;
}

macro_rules! handlers {
    ($($parameter:ident)*) => {
        impl<F: FnOnce($($parameter),*) -> R, R, $($parameter),*> Handler<($($parameter,)*)> for F {
            fn parameter_ids() -> Vec<TypeId> {
                Vec::from([$(typeid::of::<$parameter>()),*])
            }
        }
        handlers!(@shorter $($parameter)*);
    };
    (@shorter) => {};
    (@shorter $first:ident $($rest:ident)*) => {
        handlers!($($rest)*);
    };
}

handlers!(P0 P1 P2 P3 P4 P5 P6 P7 P8 P9 P10 P11 P12 P13 P14 P15);

impl Builder {
    /// [Requires](Self::require) the `T` of each `Inject<T>` among a handler's parameters, and gives the
    /// handler back unchanged. Needs the feature `axum` or `actix`.
    ///
    /// The check sees through aliases and tuples. An `Option<Inject<T>>` counts as a constructor's
    /// `Option<Arc<T>>` does for [`start_required`](Self::start_required) and for advice, and is never a
    /// problem. Other extractors are passed over, and so is an `Inject` inside a `Result`. For an `Inject`
    /// inside an extractor of your own, call `require`.
    #[track_caller]
    pub fn handler<F: Handler<P>, P>(&mut self, handler: F) -> F {
        self.require_injected(type_name::<P>(), &F::parameter_ids(), type_name::<F>());
        handler
    }

    /// Requires what the members of `tuple` inject. `ids` are theirs, or none if they are unknown.
    #[track_caller]
    fn require_injected(&mut self, tuple: &'static str, ids: &[TypeId], handler: &'static str) {
        let inject = type_name::<Inject<u8>>().trim_end_matches("u8>");
        let inside = tuple.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
        for (position, member) in inside.into_iter().flat_map(members).enumerate() {
            let in_option = in_option(member);
            match in_option
                .unwrap_or(member)
                .strip_prefix(inject)
                .and_then(|it| it.strip_suffix('>'))
            {
                Some(type_name) => {
                    let is_optional = in_option.is_some();
                    let parameter_id = ids.get(position).copied().filter(|_| !is_optional);
                    self.add_requirement(Required::ByHandler {
                        type_name,
                        parameter_id,
                        handler,
                        is_optional,
                    });
                }
                None => self.require_injected(member, &[], handler),
            }
        }
    }
}
