//! Plain functions as constructors: one trait, and one macro over arities.

use super::{Context, Linker, Parameters, Supplied};
use crate::declare::Needs;
use crate::error::Result;

/// A function or closure that can be registered: `Fn + Send + Sync + 'static`, with up to 16
/// [dependencies](crate::Dependency) as its parameters.
///
/// `P` is the tuple of those [`Parameters`]. `G` is `(A,)` when a first parameter `A` comes from
/// elsewhere, as in a factory or a decorator. The compiler infers both. The trait is sealed.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be registered as a constructor",
    label = "expected a function or closure whose parameters are dependencies",
    note = "pass the function itself, as in `register(Type::new)`; for a ready value, use `instance(Arc::new(value))`",
    note = "a closure needs a type on each parameter, and must be `Fn + Send + Sync + 'static`",
    note = "for more than 16 dependencies, group some of them in a tuple"
)]
pub trait Constructor<P, G = ()>: Sealed<P, G> + Send + Sync + 'static {
    /// What the function returns.
    type Output;

    #[doc(hidden)]
    fn construct(&self, given: G, parameters: P) -> Self::Output;
}

pub trait Sealed<P, G> {}

macro_rules! arity {
    ($($D:ident $index:tt)*) => {
        arity!(@function [] $($D $index)*);
        arity!(@function [A 0] $($D $index)*);

        #[allow(unused_variables, clippy::unused_unit, reason = "the empty tuple")]
        impl<$($D: Parameters),*> Parameters for ($($D,)*) {
            type Links = ($($D::Links,)*);

            fn declare(needs: &mut Needs) {
                $($D::declare(needs);)*
            }

            fn link_all(linker: &mut Linker<'_>) -> Self::Links {
                ($($D::link_all(linker),)*)
            }

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn fetch_all(links: &Self::Links, cx: &Context<'_>, supplied: &mut Option<&mut Supplied<'_>>) -> Result<Self> {
                Ok(($($D::fetch_all(&links.$index, cx, supplied)?,)*))
            }
        }
    };
    (@function [$($A:ident $first:tt)?] $($D:ident $index:tt)*) => {
        impl<F, R, $($A,)? $($D),*> Sealed<($($D,)*), ($($A,)?)> for F where F: Fn($($A,)? $($D),*) -> R {}

        #[diagnostic::do_not_recommend]
        impl<F, R, $($A,)? $($D),*> Constructor<($($D,)*), ($($A,)?)> for F
        where
            F: Fn($($A,)? $($D),*) -> R + Send + Sync + 'static,
        {
            type Output = R;

            #[inline]
            #[allow(unused_variables, reason = "the empty tuple")]
            fn construct(&self, given: ($($A,)?), parameters: ($($D,)*)) -> R {
                self($(given.$first,)? $(parameters.$index),*)
            }
        }
    };
}

macro_rules! arities {
    ([$($done:tt)*]) => { arity!($($done)*); };
    ([$($done:tt)*] $D:ident $index:tt $($rest:tt)*) => {
        arity!($($done)*);
        arities!([$($done)* $D $index] $($rest)*);
    };
}

arities!([] D0 0 D1 1 D2 2 D3 3 D4 4 D5 5 D6 6 D7 7 D8 8 D9 9 D10 10 D11 11 D12 12 D13 13 D14 14 D15 15);
