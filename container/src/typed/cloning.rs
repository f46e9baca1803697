//! Implements `cloning`, an adapter that lets a constructor take a dependency as a plain `T` instead of an `Arc<T>`.
//! For example, given `fn new(pool: PgPool)`, the adapter resolves the registered `PgPool` and passes a clone of it.

use std::any::Any;
use std::sync::Arc;

use super::{Constructor, LentParameters, Parameters, wrong_type};
use crate::engine::construction::arguments::Arguments;
use crate::engine::construction::provider::NextService;
use crate::engine::plan::recipe::Erased;
use crate::key::Service;
use crate::registrations::Shape;

/// Adapts a constructor that takes services by value, such as a `PgPool`, so that the constructor can be
/// registered.
///
/// A parameter `Arc<T>` gets the service `T`, as usual. A parameter of any other type gets a clone of the service
/// of that type, so the type must be `Clone`. Pass the result to [`register`](crate::Builder::register),
/// `try_register`, `register_async` or [`bind!`](crate::bind).
///
/// ```
/// use container::{Container, cloning};
/// use std::sync::Arc;
///
/// #[derive(Clone)]
/// struct Pool {
///     url: &'static str,
/// }
/// struct Clock;
/// struct Users(Pool, Arc<Clock>);
///
/// let mut services = Container::builder();
/// services.register(|| Pool { url: "postgres://shop" }).singleton();
/// services.register(|| Clock).singleton();
/// services.register(cloning(Users));
///
/// let app = services.build()?;
/// assert_eq!(app.resolve::<Users>()?.0.url, "postgres://shop");
/// # Ok::<(), anyhow::Error>(())
/// ```
///
/// `cloning` does not support a parameter that is a reference, a handle such as `Lazy`, or an `Option` or `Vec`
/// of services. `build` reports such a parameter, and shows the closure to write instead.
pub fn cloning<F: Function<P> + TakesValues<P>, P>(
    constructor: F,
) -> impl Constructor<F::Taken, Output = F::Output> {
    constructor.with_clones()
}

/// A helper trait from which the compiler infers `P`, the tuple of a function's parameter types.
///
/// The trait puts no bounds on the parameters, so inference succeeds even if a parameter is not `Clone`. A user who
/// passes such a function to [`cloning`] then sees one compile error instead of several.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be registered as a constructor",
    label = "expected a function or closure with up to 16 parameters, each with its type"
)]
pub trait Function<P> {
    /// The tuple of the function's parameter types, each wrapped in `ByValue`. The wrapper tells the container to pass
    /// a clone of the service.
    type Taken;
    /// The function's return type.
    type Output;
}

/// A function that [`cloning`] accepts, because each of its parameters `P` is `Clone + Send + Sync + 'static`.
#[diagnostic::on_unimplemented(
    message = "`cloning` cannot give `{Self}` its parameters",
    label = "expected a function whose parameters are all `Clone + Send + Sync + 'static`",
    note = "for a parameter that is not `Clone`, take an `Arc<T>`",
    note = "to mix values with references, write a closure, as in `|pool: &Pool, config: &Config| Users::new(pool.clone(), config)`"
)]
pub trait TakesValues<P>: Function<P> {
    #[doc(hidden)]
    fn with_clones(self) -> impl Constructor<Self::Taken, Output = Self::Output>;
}

/// Implements the traits behind [`cloning`] for functions with the listed parameters.
macro_rules! takes_values {
    ($($P:ident $value:ident)*) => {
        impl<F: Fn($($P),*) -> R, R, $($P),*> Function<($($P,)*)> for F {
            type Taken = ($(ByValue<$P>,)*);
            type Output = R;
        }

        #[diagnostic::do_not_recommend]
        impl<F, R, $($P: Clone + Service),*> TakesValues<($($P,)*)> for F
        where
            F: Fn($($P),*) -> R + Send + Sync + 'static,
        {
            fn with_clones(self) -> impl Constructor<Self::Taken, Output = R> {
                move |$($value: ByValue<$P>),*| self($($value.0),*)
            }
        }
    };
}

/// Invokes `takes_values!` once for each number of parameters, from the length of the given list down to zero.
macro_rules! all_arities {
    () => { takes_values!(); };
    ($P:ident $value:ident $($rest:tt)*) => {
        takes_values!($P $value $($rest)*);
        all_arities!($($rest)*);
    };
}

all_arities!(
    P0 p0 P1 p1 P2 p2 P3 p3 P4 p4 P5 p5 P6 p6 P7 p7 P8 p8 P9 p9 P10 p10 P11 p11 P12 p12 P13 p13 P14 p14 P15 p15
);

/// A wrapper for a parameter that a [`cloning`] constructor takes by value. If `P` is an `Arc<T>`, the parameter
/// receives the service `T`. Otherwise the parameter receives a clone of the service `P`.
pub struct ByValue<P>(P);

#[doc(hidden)]
#[diagnostic::do_not_recommend]
impl<P: Clone + Service> Parameters for ByValue<P> {}

#[doc(hidden)]
#[diagnostic::do_not_recommend]
impl<P: Clone + Service> LentParameters for ByValue<P> {
    type Lent<'a> = Self;
    type Owned = ();

    const NOTHING_OWNED: () = ();
    const SHAPE: Shape = Shape::by_value::<P>();

    #[inline(never)]
    fn lend<'a, 'b: 'a>((): &'a mut (), arguments: &mut Arguments<'b>) -> Option<Self::Lent<'a>> {
        let mut out = None::<P>;
        // Generic code cannot tell whether `P` is an `Arc`. `build` has decided that from the registered types, and
        // `arguments` has the decision.
        if !arguments.is_arc_by_value() {
            // The service is `P` itself, so the parameter is a clone of the service.
            match Arc::<P>::lend(&mut (), arguments) {
                Some(service) => out = Some(P::clone(&service)),
                None => return None,
            }
        } else {
            // `P` is the `Arc<T>` of a service `T`, so `out` is the `Option<Arc<T>>` that the cast expects.
            match arguments.next(new_out_param::<P>) {
                Some(NextService::Uncast(cast, instance)) => cast.cast_into(instance, &mut out),
                Some(NextService::Cached(cached)) => {
                    match <dyn Any>::downcast_ref(&**cached) {
                        Some(Some(service)) => out = Some(P::clone(service)),
                        _ => wrong_type(),
                    }
                    arguments.release_supplied();
                }
                None => return None,
            }
        }
        match out {
            Some(value) => Some(Self(value)),
            None => None,
        }
    }
}

/// Returns `None::<P>` in a type-erased box, where `P` is an `Arc` that points to a service. The container's
/// non-generic code cannot name `P`, so it calls this function to get a slot of the right type. The slot is then filled
/// with the service's `Arc`, and kept as a cache for later resolves.
fn new_out_param<P: Service>() -> Erased {
    Box::new(None::<P>)
}
