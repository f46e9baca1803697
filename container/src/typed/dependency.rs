//! The [`Dependency`] trait, and its impls for `Arc`, `Option` and `Vec`. The module `handles` has the other
//! impls.

use std::sync::Arc;

use super::{Parameters, cached_arc, new_out_param};
use crate::engine::construction::arguments::Arguments;
use crate::engine::construction::lookup::Extract;
use crate::engine::construction::provider::NextService;
use crate::key::Service;
use crate::registrations::{Cardinality, Form, Shape};
use crate::storage::Instance;

/// A type that the container can pass to a constructor as a parameter, or return from `get`.
///
/// | parameter | receives |
/// |---|---|
/// | `Arc<T>` | the default registration of `T` |
/// | `Option<Arc<T>>` | the default `T`, or `None` if `T` is not registered or is an optional input that the scope lacks. A `T` that fails to build is still an error |
/// | `Vec<Arc<T>>` | every `T`, named or not, in registration order. The service that is being built is left out of its own list |
/// | [`Lazy<T>`](crate::Lazy) | a handle that builds the `T` on first use |
/// | [`Factory<T>`, `Factory<T, A>`](crate::Factory) | a handle that resolves a `T` on each call, optionally from an argument `A` |
/// | [`Named<T>`, `Named<T, A>`](crate::Named) | a handle that resolves a `T` by a name that is chosen at run time |
/// | [`ScopeFactory<T>`](crate::ScopeFactory) | a handle that resolves a `T` in a new scope for each unit of work |
/// | `Option<H>`, where `H` is a handle other than `Named` | the handle, or `None` if `T` is not registered |
/// | `Vec<H>`, where `H` is a handle other than `Named` | one handle for each registration of `T` |
///
/// A constructor may also group dependencies in tuples, and a sync constructor may borrow a service as `&T`. You
/// cannot implement this trait yourself.
///
/// ```
/// # use container::Container;
/// # use std::sync::Arc;
/// struct Discount;
/// struct Metrics;
/// struct Checkout {
///     discounts: Vec<Arc<Discount>>,
///     metrics: Option<Arc<Metrics>>,
/// }
///
/// let mut services = Container::builder();
/// services.register(|| Discount).named("spring sale");
/// services.register(|| Discount).named("loyalty");
/// services.register(|discounts, metrics| Checkout { discounts, metrics });
///
/// let app = services.build()?;
/// let checkout = app.resolve::<Checkout>()?;
/// assert_eq!(checkout.discounts.len(), 2);
/// assert!(checkout.metrics.is_none());
/// # Ok::<(), anyhow::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a dependency that the container can supply",
    label = "not a dependency",
    note = "take a service as `Arc<T>`, `Option<Arc<T>>`, `Vec<Arc<T>>`, `Lazy<T>`, `Factory<T>`, `Named<T>` or `ScopeFactory<T>`",
    note = "with the macros, mark it `#[inject(cloned)]`, `#[inject(default)]`, `#[inject(value = ...)]` or `#[inject(argument)]`",
    note = "services are shared, so take an `Arc<T>` in place of a `Box<T>`"
)]
pub trait Dependency: Parameters {}

impl<D: Parameters> Extract for Option<D> {
    fn extract_from(&mut self, arguments: &mut Arguments<'_>) {
        let mut owned = D::NOTHING_OWNED;
        *self = D::lend(&mut owned, arguments);
    }
}

/// Implements [`Dependency`] for a type, given its [`Shape`] and the expression that fetches a value of the type.
///
/// This is a macro because a blanket impl would conflict with the impl for references.
macro_rules! dependency {
    ([$($generics:tt)*] $form:ty: $shape:expr, |$arguments:ident| $take:expr $(, $from_singleton:expr)?) => {
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> $crate::typed::Dependency for $form {}

        #[doc(hidden)]
        impl<$($generics)*> $crate::typed::Parameters for $form {}

        #[doc(hidden)]
        impl<$($generics)*> $crate::typed::LentParameters for $form {
            type Lent<'a> = Self;
            type Owned = ();

            const NOTHING_OWNED: () = ();
            const SHAPE: $crate::registrations::Shape = $shape;
            $(const FROM_SINGLETON: Option<fn(&Instance) -> Self> = Some($from_singleton);)?

            // This function is not inlined, so that all the constructors that take this type share one copy.
            #[inline(never)]
            fn lend<'a, 'b: 'a>(
                (): &'a mut (),
                $arguments: &mut $crate::engine::construction::arguments::Arguments<'b>,
            ) -> Option<Self::Lent<'a>> {
                $take
            }
        }
    };
}

pub(crate) use dependency;

dependency!(
    [T: ?Sized + Service] Arc<T>: Shape::of::<T, ()>(Form::Required, Cardinality::One),
    |arguments| {
        // `out` is initialized before the service is built, because some processors stall when that write comes
        // just before the cast's write.
        let mut out = None::<Self>;
        match arguments.next(new_out_param::<T>) {
            Some(NextService::Uncast(cast, instance)) => {
                cast.cast_into(instance, &mut out);
                out
            }
            Some(NextService::Cached(cached)) => {
                let service = cached_arc::<T>(cached).clone();
                arguments.release_supplied();
                Some(service)
            }
            None => None,
        }
    },
    clone_cached::<T>
);

/// Clones the `Arc<T>` of a singleton out of the type-erased `Option<Arc<T>>` that the engine has cached.
#[inline]
fn clone_cached<T: ?Sized + Service>(singleton: &Instance) -> Arc<T> {
    cached_arc::<T>(singleton).clone()
}

/// Clones the `Arc<T>` of a cached singleton, and wraps the clone in `Some` for an optional dependency.
#[inline]
fn some_cached<T: ?Sized + Service>(singleton: &Instance) -> Option<Arc<T>> {
    Some(cached_arc::<T>(singleton).clone())
}

dependency!(
    [T: ?Sized + Service] Option<Arc<T>>: Shape::of::<T, ()>(Form::Optional, Cardinality::OneIfAny),
    |arguments| {
        if arguments.count() == 0 || arguments.skip_if_absent() {
            return Some(None);
        }
        match Arc::lend(&mut (), arguments) {
            Some(service) => Some(Some(service)),
            None => None,
        }
    },
    some_cached::<T>
);

dependency!(
    [T: ?Sized + Service] Vec<Arc<T>>: Shape::of::<T, ()>(Form::All, Cardinality::All),
    |arguments| {
        let count = arguments.count();
        let mut all = Self::with_capacity(count);
        for _ in 0..count {
            if let Some(singleton) = arguments.next_if_cached() {
                all.push(cached_arc::<T>(singleton).clone());
            } else if !arguments.skip_if_absent() {
                match Arc::lend(&mut (), arguments) {
                    Some(service) => all.push(service),
                    None => return None,
                }
            }
        }
        Some(all)
    }
);
