//! Helpers for the code that the `container-macros` crate generates.
//!
//! They are not public API. They may change in any release, which is safe because `container` and
//! `container-macros` are always released together.

#[cfg(feature = "auto")]
pub use crate::builder::AutoRegistration;
#[cfg(feature = "proxy")]
pub use crate::proxy::generated as proxy;
#[cfg(any(feature = "auto", feature = "proxy"))]
pub use inventory;

use std::convert::identity;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::builder::TypedInfo;
use crate::engine::plan::recipe::Build;
use crate::error::{BoxedError, unbox};
use crate::typed::{AsyncAdapter, Boxed, Given, Shared, Signature, SyncAdapter};
use crate::{
    Builder, Constructor, Factory, Lazy, LentParameters, Named, Parameters, Registration,
    ScopeFactory, Service,
};

/// An alias of `T` that generated code puts around the type of a borrowed service.
///
/// Services must be `'static`, but Rust reads `&'a dyn Trait` as `&'a (dyn Trait + 'a)`. The alias
/// changes that default, so that `&'a Static<dyn Trait>` means `&'a (dyn Trait + 'static)`.
pub type Static<T> = T;

/// Registers the sync constructor that `#[derive(Inject)]` or `#[injectable]` generated for the service
/// `T`.
///
/// - `P` is the tuple of the dependencies that the container passes to the constructor.
/// - `G` is `(A,)` if the constructor also takes a value of type `A` from its caller, through a
///   `Factory`. Otherwise `G` is `()`.
#[track_caller]
pub fn register<G: Given, F, P: LentParameters, T: Service>(
    services: &mut Builder,
    constructor: F,
) -> Registration<'_, T>
where
    F: Signature<P, G> + Constructor<P, G, Output = anyhow::Result<Arc<T>>>,
{
    let constructor = SyncAdapter::<F, P, G, Shared>(constructor, PhantomData);
    services.add(const { &TypedInfo::of::<F, P, G>() }, Build::Sync(Arc::new(constructor)))
}

/// Registers the async constructor that `#[injectable]` generated for the service `T`.
///
/// - `P` is the tuple of the dependencies that the container passes to the constructor.
/// - `G` is `(A,)` if the constructor also takes a value of type `A` from its caller, through a
///   `Factory`. Otherwise `G` is `()`.
#[track_caller]
pub fn register_async<G: Given, F, P: Parameters, T: Service>(
    services: &mut Builder,
    constructor: F,
) -> Registration<'_, T>
where
    F: Signature<P, G>
        + Constructor<P, G, Output: Future<Output = anyhow::Result<Arc<T>>> + Send + 'static>,
{
    let constructor = AsyncAdapter::<F, P, G, Shared>(constructor, PhantomData);
    services.add(const { &TypedInfo::awaited::<F, P, G>() }, Build::Async(Arc::new(constructor)))
}

/// A type that the container can inject into a field or parameter, such as `Arc<T>` or `Lazy<T>`.
///
/// The trait exists so that an unsupported type causes one clear compile error, at the user's field or
/// parameter.
///
/// Every impl sets `P` to `Self`, and generated code lets the compiler infer `P`. An unsupported type
/// has no impl, so `P` stays unknown. The compiler skips its checks on values of an unknown type, which
/// prevents follow-up errors.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a dependency that the container can supply",
    label = "not a dependency",
    note = "take a service as `Arc<T>`, `Option<Arc<T>>`, `Vec<Arc<T>>`, `Lazy<T>`, `Factory<T>`, `Named<T>` or `ScopeFactory<T>`",
    note = "or mark it `#[inject(cloned)]`, `#[inject(argument)]`, `#[inject(default)]` or `#[inject(value = ...)]`",
    note = "services are shared, so take an `Arc<T>` in place of a `Box<T>`"
)]
pub trait Checked<P> {
    /// Returns `parameter` unchanged. A call of this method only serves to make the compiler check that
    /// the container can inject the type `Self`.
    fn accept(parameter: P) -> Self;
}

/// Returns `parameter` unchanged. Generated code calls this function to get a clear compile error if
/// the container cannot inject the type `D`.
#[inline]
pub fn accept<D: Checked<P>, P>(parameter: P) -> D {
    D::accept(parameter)
}

/// Implements [`Checked`] for each of the listed dependency types.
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

// The macros generate a constructor closure, and leave its parameter types to be inferred as the `P` of
// `Checked<P>`. An unsupported type has no impl, so its `P` stays unknown. That prevents a second error
// about the whole closure. The types are listed one by one because a blanket impl would let the
// compiler infer `P` for an unsupported type too.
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

/// A valid return type for the `#[injectable]` constructor of a service `T`. The valid types are `T`,
/// `Arc<T>`, and a `Result` of either.
///
/// The trait converts each of those types to `anyhow::Result<Arc<T>>`. The macro cannot choose the
/// conversion itself, because a type alias may hide a `Result`. The type parameter `Marker` only keeps
/// the trait's impls from overlapping.
#[diagnostic::on_unimplemented(
    message = "a constructor of `{T}` cannot return `{Self}`",
    label = "expected `Self`, `Arc<Self>` or a `Result` of either",
    note = "the error may be `anyhow::Error`, `Box<dyn Error + Send + Sync>`, or any type that is `Error + Send + Sync + 'static`",
    note = "for a future, write `async fn`"
)]
pub trait Constructed<T, Marker> {
    /// Converts a constructor's return value into the service's `Arc<T>`, or into an error.
    fn into_result(self) -> anyhow::Result<Arc<T>>;
}

/// Implements [`Constructed`] for the types that a constructor may return. Each entry `R => f` covers
/// both `R` and `Result<R, E>`, where the function `f` converts an `R` to an `Arc<T>`.
macro_rules! constructed {
    ($($returned:ty => $into_arc:expr,)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<T> Constructed<T, ()> for $returned {
            #[inline]
            fn into_result(self) -> anyhow::Result<Arc<T>> {
                Ok($into_arc(self))
            }
        }

        #[diagnostic::do_not_recommend]
        impl<T, E: Into<anyhow::Error>> Constructed<T, ()> for Result<$returned, E> {
            #[inline]
            fn into_result(self) -> anyhow::Result<Arc<T>> {
                match self {
                    Ok(service) => Ok($into_arc(service)),
                    Err(cause) => Err(cause.into()),
                }
            }
        }

        // The marker `Boxed` keeps this impl for `Box<dyn Error + Send + Sync>` from overlapping with
        // the impl for other errors.
        #[diagnostic::do_not_recommend]
        impl<T> Constructed<T, Boxed> for Result<$returned, BoxedError> {
            #[inline]
            fn into_result(self) -> anyhow::Result<Arc<T>> {
                match self {
                    Ok(service) => Ok($into_arc(service)),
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
