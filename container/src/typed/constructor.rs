//! Plain functions as constructors: one trait, and one macro over arities.

use super::parameters::LentParameter;
use super::{LentParameters, Parameters};
use crate::engine::Arguments;
use crate::registrations::Shape;

/// A function or closure that can be registered: `Fn + Send + Sync + 'static`, with up to 16
/// [dependencies](crate::Dependency) as its parameters.
///
/// `P` is the tuple of those [parameters](LentParameters). `G` is `(A,)` when a first parameter `A` comes from
/// elsewhere, as in a factory or a decorator. The compiler infers both. The trait is sealed.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be registered as a constructor",
    label = "expected a function or closure whose parameters are dependencies",
    note = "pass the function itself, as in `register(Type::new)`; for a ready value, use `instance(Arc::new(value))`",
    note = "a unit struct is a value and not a function, so write a closure that returns it: `|| {Self}`",
    note = "for a type with `#[derive(Inject)]` or `#[injectable]`, use `register_type::<Type>()`",
    note = "to register a type as a trait, write `container::bind!(services, Type::new => dyn Trait)`",
    note = "a factory takes no `cloning`; write a closure, as in `register_factory(|id: u32, pool: &Pool| Type::new(id, pool.clone()))`",
    note = "a closure needs a type on each parameter, and must be `Fn + Send + Sync + 'static`; group more than 16 parameters in tuples"
)]
pub trait Constructor<P, G = ()>: Signature<P, G> + Send + Sync + 'static {
    /// What the function returns.
    type Output;

    #[doc(hidden)]
    fn construct(&self, given: G, arguments: &mut Arguments<'_>) -> Option<Self::Output>;
}

/// Any function whose parameters are `G` and then `P`, whether or not they are dependencies.
///
/// It seals [`Constructor`]. As a bound of its own it tells the compiler `P` even when a parameter is no
/// dependency, so that the error is about that parameter.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be registered as a constructor",
    label = "expected a function or closure whose parameters are dependencies"
)]
pub trait Signature<P, G> {}

/// Parameters that `F` takes with references that last for one call only.
pub trait LendsTo<F, G, R>: LentParameters {
    fn call(function: &F, given: G, arguments: &mut Arguments<'_>) -> Option<R>;
}

/// Repeats [`LendsTo`] for the sake of its message. With two impls to choose from, the compiler tests
/// lifetimes while it chooses, and so says this in place of "not general enough".
#[diagnostic::on_unimplemented(
    message = "a reference cannot be lent to this constructor",
    label = "it must take `&T` for the length of one call, and keep nothing of it",
    note = "in a closure, write the type of each borrowed parameter, as in `move |config: &Config| open(config, port)`",
    note = "for `&dyn Trait`, declare the trait as `trait Name: Send + Sync + 'static`, or write `&(dyn Trait + 'static)`",
    note = "to keep the service, or to use it in an `async fn`, take an `Arc<T>`"
)]
pub trait BorrowsBriefly<F, G, R> {}

#[diagnostic::do_not_recommend]
impl<P: LendsTo<F, G, R>, F, G, R> BorrowsBriefly<F, G, R> for (P,) {}

#[diagnostic::do_not_recommend]
impl<P: Unimplemented, F, G, R> BorrowsBriefly<F, G, R> for P {}

pub trait Unimplemented {}

/// Takes one parameter, or returns from the function if that has failed.
macro_rules! lent {
    ($D:ident, $kept:expr, $arguments:ident) => {
        match $D::lend($kept, $arguments) {
            Some(parameter) => parameter,
            None => return None,
        }
    };
}

macro_rules! arity {
    ($($D:ident $index:tt)*) => {
        arity!(@function [] $($D $index)*);
        arity!(@function [A 0] $($D $index)*);

        #[diagnostic::do_not_recommend]
        impl<$($D: Parameters),*> Parameters for ($($D,)*) {}

        #[allow(unused_variables, clippy::unused_unit, reason = "the empty tuple")]
        impl<$($D: LentParameter),*> LentParameters for ($($D,)*) {
            type Lent<'a> = ($($D::Lent<'a>,)*);
            type Kept = ($($D::Kept,)*);

            const NOTHING_KEPT: Self::Kept = ($($D::NOTHING_KEPT,)*);
            const SHAPE: Shape = Shape::tuple(&[$(const { &$D::SHAPE }),*]);

            #[inline]
            fn lend<'a, 'b: 'a>(
                kept: &'a mut Self::Kept,
                arguments: &mut Arguments<'b>,
            ) -> Option<Self::Lent<'a>> {
                Some(($(lent!($D, &mut kept.$index, arguments),)*))
            }
        }
    };
    (@function [$($A:ident $first:tt)?] $($D:ident $index:tt)*) => {
        impl<F, R, $($A,)? $($D),*> Signature<($($D,)*), ($($A,)?)> for F where F: Fn($($A,)? $($D),*) -> R {}

        impl<F, R, $($A,)? $($D: LentParameter),*> Constructor<($($D,)*), ($($A,)?)> for F
        where
            F: Fn($($A,)? $($D),*) -> R + Send + Sync + 'static,
            ($($D,)*): LendsTo<F, ($($A,)?), R>,
            (($($D::Lent<'static>,)*),): BorrowsBriefly<F, ($($A,)?), R>,
        {
            type Output = R;

            // Inlining spares a debug build one function for each constructor.
            #[inline(always)]
            fn construct(
                &self,
                given: ($($A,)?),
                arguments: &mut Arguments<'_>,
            ) -> Option<R> {
                <($($D,)*)>::call(self, given, arguments)
            }
        }

        impl<F, R, $($A,)? $($D: LentParameter),*> LendsTo<F, ($($A,)?), R> for ($($D,)*)
        where
            F: for<'a> Fn($($A,)? $($D::Lent<'a>),*) -> R,
        {
            #[inline]
            #[allow(unused, clippy::let_unit_value, reason = "the empty tuple")]
            fn call(
                function: &F,
                given: ($($A,)?),
                arguments: &mut Arguments<'_>,
            ) -> Option<R> {
                let mut kept = Self::NOTHING_KEPT;
                Some(function($(given.$first,)? $(lent!($D, &mut kept.$index, arguments)),*))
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
