//! What generated code refers to besides the public API. Not public API: the two crates are
//! released in lockstep.

#[cfg(feature = "auto")]
pub use crate::builder::AutoRegistration;
#[cfg(feature = "proxy")]
pub use crate::proxy::generated as proxy;
#[cfg(any(feature = "auto", feature = "proxy"))]
pub use inventory;

use std::convert::identity;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::builder::{BoxedBuild, Product};
use crate::error::{BoxedError, unbox};
use crate::typed::{Awaited, Blocking, Boxed, Given, Shared, Signature};
use crate::{
    Builder, Constructor, Factory, Lazy, LentParameters, Named, Parameters, Registration,
    ScopeFactory, Service,
};

/// `T` itself. Behind a reference, it keeps a `dyn Trait` from taking the reference's lifetime.
pub type Static<T> = T;

/// Registers a sync constructor. `G` is `(A,)` if it takes a run-time argument, and `()` if not.
#[track_caller]
pub fn register<G: Given, F, P: LentParameters, T: Service>(
    services: &mut Builder,
    constructor: F,
) -> Registration<'_, T>
where
    F: Signature<P, G> + Constructor<P, G, Output = anyhow::Result<Arc<T>>>,
{
    let constructor = Blocking::<F, P, G, Shared>(constructor, PhantomData);
    services.add(const { &Product::of::<F, P, G>() }, BoxedBuild::Sync(Box::new(constructor)))
}

/// As [`register`], for an async constructor.
#[track_caller]
pub fn register_async<G: Given, F, P: Parameters, T: Service>(
    services: &mut Builder,
    constructor: F,
) -> Registration<'_, T>
where
    F: Signature<P, G>
        + Constructor<P, G, Output: Future<Output = anyhow::Result<Arc<T>>> + Send + 'static>,
{
    let constructor = Awaited::<F, P, G, Shared>(constructor, PhantomData);
    services.add(const { &Product::awaited::<F, P, G>() }, BoxedBuild::Async(Box::new(constructor)))
}

/// Gives a constructor's parameter the type of a field, or fails to, with one error at that type and
/// none in `register`. Under a blanket impl the compiler would go on with the bad type.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a dependency that the container can supply",
    label = "not a dependency",
    note = "take a service as `Arc<T>`, `Option<Arc<T>>`, `Vec<Arc<T>>`, `Lazy<T>`, `Factory<T>`, `Named<T>` or `ScopeFactory<T>`",
    note = "or mark it `#[inject(cloned)]`, `#[inject(argument)]`, `#[inject(default)]` or `#[inject(value = ...)]`",
    note = "services are shared, so take an `Arc<T>` in place of a `Box<T>`"
)]
pub trait Checked<P> {
    fn accept(parameter: P) -> Self;
}

#[inline]
pub fn accept<D: Checked<P>, P>(parameter: P) -> D {
    D::accept(parameter)
}

macro_rules! checked {
    ($([$($generics:tt)*] $form:ty,)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> Checked<Self> for $form {
            #[inline]
            fn accept(parameter: Self) -> Self {
                parameter
            }
        }
    )*};
}

checked! {
    [T: ?Sized] Arc<T>,
    [T: ?Sized] Option<Arc<T>>,
    [T: ?Sized] Vec<Arc<T>>,
    [T: ?Sized] Lazy<T>,
    [T: ?Sized] Option<Lazy<T>>,
    [T: ?Sized] Vec<Lazy<T>>,
    [T: ?Sized, A] Factory<T, A>,
    [T: ?Sized, A] Option<Factory<T, A>>,
    [T: ?Sized, A] Vec<Factory<T, A>>,
    [T: ?Sized] ScopeFactory<T>,
    [T: ?Sized] Option<ScopeFactory<T>>,
    [T: ?Sized] Vec<ScopeFactory<T>>,
    [T: ?Sized, A] Named<T, A>,
}

/// Tells a plain constructor from a fallible one by its type, however that is spelled.
#[diagnostic::on_unimplemented(
    message = "a constructor of `{T}` cannot return `{Self}`",
    label = "expected `Self`, `Arc<Self>` or a `Result` of either",
    note = "the error may be `anyhow::Error`, `Box<dyn Error + Send + Sync>`, or any type that is `Error + Send + Sync + 'static`",
    note = "for a future, write `async fn`"
)]
pub trait Constructed<T, Marker> {
    fn into_result(self) -> anyhow::Result<Arc<T>>;
}

macro_rules! constructed {
    ($($made:ty => $share:expr,)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<T> Constructed<T, ()> for $made {
            #[inline]
            fn into_result(self) -> anyhow::Result<Arc<T>> {
                Ok($share(self))
            }
        }

        #[diagnostic::do_not_recommend]
        impl<T, E: Into<anyhow::Error>> Constructed<T, ()> for Result<$made, E> {
            #[inline]
            fn into_result(self) -> anyhow::Result<Arc<T>> {
                match self {
                    Ok(made) => Ok($share(made)),
                    Err(cause) => Err(cause.into()),
                }
            }
        }

        #[diagnostic::do_not_recommend]
        impl<T> Constructed<T, Boxed> for Result<$made, BoxedError> {
            #[inline]
            fn into_result(self) -> anyhow::Result<Arc<T>> {
                match self {
                    Ok(made) => Ok($share(made)),
                    Err(cause) => Err(unbox(cause)),
                }
            }
        }
    )*};
}

constructed! {
    T => Arc::new,
    Arc<T> => identity,
}
