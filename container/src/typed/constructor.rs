//! The [`Constructor`] trait, and the macros that implement it for functions with up to 16 parameters.

use super::parameters::LentParameter;
use super::{LentParameters, Parameters};
use crate::engine::construction::arguments::Arguments;
use crate::registrations::Shape;

/// A function or closure that can be registered as the constructor of a service.
///
/// The trait is implemented for every `Fn + Send + Sync + 'static` with up to 16 parameters that are
/// [dependencies](crate::Dependency) or references to services. You cannot implement it yourself.
///
/// The compiler infers both type parameters:
///
/// - `P` is the tuple of the [parameters](LentParameters) that the container supplies.
/// - `G` is `()` for an ordinary constructor. For a factory or a decorator it is `(A,)`, where `A` is an extra first
///   parameter: the factory's run-time argument, or the service that the decorator wraps.
///
/// Use the trait as a bound to pass a constructor through a function of your own:
///
/// ```
/// use container::{Builder, Constructor, Container, LentParameters, Service};
/// use std::sync::Arc;
///
/// fn add_singleton<P: LentParameters, T: Service>(services: &mut Builder, new: impl Constructor<P, Output = T>) {
///     services.register(new).singleton();
/// }
///
/// struct Cache;
///
/// let mut services = Container::builder();
/// add_singleton(&mut services, || Cache);
///
/// let app = services.build()?;
/// assert!(Arc::ptr_eq(&app.resolve::<Cache>()?, &app.resolve::<Cache>()?));
/// # Ok::<(), anyhow::Error>(())
/// ```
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
    /// The function's return type.
    type Output;

    #[doc(hidden)]
    fn construct(&self, given: G, arguments: &mut Arguments<'_>) -> Option<Self::Output>;
}

/// A helper trait from which the compiler infers a function's parameter types. It also seals [`Constructor`].
///
/// `P` is the tuple of the parameters that the container supplies. `G` is `()`, or `(A,)` for an extra first parameter
/// such as a factory's run-time argument.
///
/// The trait puts no bounds on the parameters. The compiler can therefore infer `P` even if a parameter is invalid, and
/// name that parameter in its error.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be registered as a constructor",
    label = "expected a function or closure whose parameters are dependencies"
)]
pub trait Signature<P, G> {}

/// A tuple of parameters that the container can fetch and pass to the constructor `F`, which returns `R`. A reference
/// among the parameters is only lent for that one call, so `F` must not keep the reference.
pub trait LendsTo<F, G, R>: LentParameters {
    /// Fetches the parameters from `arguments`, calls `function`, and returns its result. `given` is an optional first
    /// argument, such as a factory's run-time argument, and is passed before the fetched parameters.
    ///
    /// Returns `None` if a parameter cannot be fetched.
    fn call(function: &F, given: G, arguments: &mut Arguments<'_>) -> Option<R>;
}

/// A bound that requires the same as [`LendsTo`], but has a clearer compile error. The error appears when a constructor
/// needs a `&T` parameter to outlive the call. Without this bound, the compiler would only say "implementation is not
/// general enough".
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

// This second impl never applies. Having two impls makes the compiler check lifetimes while it chooses between them,
// and a failure at that stage prints the trait's custom message.
#[diagnostic::do_not_recommend]
impl<P: Unimplemented, F, G, R> BorrowsBriefly<F, G, R> for P {}

/// A trait that no type implements, used to give [`BorrowsBriefly`] a second impl that never applies. The compiler
/// prints the custom error message of `BorrowsBriefly` only if it has two impls to choose from.
pub trait Unimplemented {}

// On average, `?` would add almost two functions for each service to a debug build.
/// Fetches one parameter of a constructor. If the fetch fails, returns `None` from the enclosing function.
///
/// The macro uses `match` instead of `?` to keep debug builds small. The `?` operator calls generic functions, which
/// would be compiled again for each parameter type.
macro_rules! lent {
    ($D:ident, $owned:expr, $arguments:ident) => {
        match $D::lend($owned, $arguments) {
            Some(parameter) => parameter,
            None => return None,
        }
    };
}

/// Implements `Constructor` and its helper traits for functions with one particular number of parameters. Also
/// implements the parameter traits for the tuple of that length.
macro_rules! arity {
    ($($D:ident $index:tt)*) => {
        arity!(@function [] $($D $index)*);
        arity!(@function [A 0] $($D $index)*);

        #[diagnostic::do_not_recommend]
        impl<$($D: Parameters),*> Parameters for ($($D,)*) {}

        #[allow(unused_variables, clippy::unused_unit, reason = "the empty tuple")]
        impl<$($D: LentParameter),*> LentParameters for ($($D,)*) {
            type Lent<'a> = ($($D::Lent<'a>,)*);
            type Owned = ($($D::Owned,)*);

            const NOTHING_OWNED: Self::Owned = ($($D::NOTHING_OWNED,)*);
            const SHAPE: Shape = Shape::tuple(&[$(const { &$D::SHAPE }),*]);

            #[inline]
            fn lend<'a, 'b: 'a>(
                owned: &'a mut Self::Owned,
                arguments: &mut Arguments<'b>,
            ) -> Option<Self::Lent<'a>> {
                Some(($(lent!($D, &mut owned.$index, arguments),)*))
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

            // Inlining saves a debug build one function for each constructor.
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
                let mut owned = Self::NOTHING_OWNED;
                Some(function($(given.$first,)? $(lent!($D, &mut owned.$index, arguments)),*))
            }
        }
    };
}

/// Invokes `arity!` once for each number of parameters, from zero to the length of the given list.
macro_rules! arities {
    ([$($done:tt)*]) => { arity!($($done)*); };
    ([$($done:tt)*] $D:ident $index:tt $($rest:tt)*) => {
        arity!($($done)*);
        arities!([$($done)* $D $index] $($rest)*);
    };
}

arities!([] D0 0 D1 1 D2 2 D3 3 D4 4 D5 5 D6 6 D7 7 D8 8 D9 9 D10 10 D11 11 D12 12 D13 13 D14 14 D15 15);
