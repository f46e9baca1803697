//! The `decorate!` macro, and the hidden methods that it expands to. Only the macro is public API.

use std::marker::PhantomData;
use std::sync::Arc;

use super::bind::ServiceType;
use super::bounds::{Conversion, Made, Wraps};
use super::decorators::DecoratorTypes;
use super::{Builder, DecoratorOptions};
use crate::key::Service;
use crate::typed::{CastingDecorator, Decorating, LentParameters, Plain};

/// Registers an existing constructor as a decorator, which wraps every registration of a service.
///
/// The constructor's first parameter is the `Arc<dyn Trait>` to wrap. Its other parameters are
/// [dependencies](crate::Dependency). It returns its own type, which must implement the trait.
///
/// | `decorate!(services, ...)` | the constructor returns |
/// |---|---|
/// | `Cached::new => dyn Store` | `Cached` |
/// | `try Cached::open => dyn Store` | `Result<Cached, E>`. An error reaches the caller of `resolve` as [`Failed`](crate::ErrorKind::Failed) |
///
/// `services` is a [`Builder`] or a `&mut Builder`. The target after `=>` is a trait object, an alias of a trait
/// object, or an alias of `Arc<dyn Trait>`.
///
/// The decorator wraps the registrations made before and after this call, including mocks. The decorator that is
/// added last is outermost, and each wrapper lives as long as the service that it wraps. The macro evaluates to
/// [`DecoratorOptions`], so you can chain [`when`](DecoratorOptions::when) and
/// [`if_present`](DecoratorOptions::if_present) on it.
///
/// ```
/// use container::{Container, bind, decorate};
/// use std::sync::Arc;
///
/// trait Prices: Send + Sync {
///     fn cents(&self) -> u32;
/// }
///
/// struct ListPrices;
/// impl Prices for ListPrices {
///     fn cents(&self) -> u32 {
///         500
///     }
/// }
///
/// struct Sale {
///     cents_off: u32,
/// }
///
/// struct Discounted {
///     inner: Arc<dyn Prices>,
///     sale: Arc<Sale>,
/// }
///
/// impl Discounted {
///     fn new(inner: Arc<dyn Prices>, sale: Arc<Sale>) -> Self {
///         Self { inner, sale }
///     }
/// }
///
/// impl Prices for Discounted {
///     fn cents(&self) -> u32 {
///         self.inner.cents() - self.sale.cents_off
///     }
/// }
///
/// let mut services = Container::builder();
/// services.register(|| Sale { cents_off: 50 });
/// bind!(services, || ListPrices => dyn Prices);
/// decorate!(services, Discounted::new => dyn Prices);
///
/// let app = services.build()?;
/// assert_eq!(app.resolve::<dyn Prices>()?.cents(), 450);
/// # Ok::<(), anyhow::Error>(())
/// ```
///
/// If a function already returns an `Arc<dyn Trait>`, pass it to the method [`Builder::decorate`] instead.
#[macro_export]
#[doc(alias("RegisterDecorator"))]
macro_rules! decorate {
    ($services:expr, async $($rest:tt)*) => {
        ::core::compile_error!(
            "a decorator cannot be async; register what it awaits as a service with `register_async`, and take that service as a parameter"
        )
    };
    ($services:expr, try $constructor:expr $(,)? => $target:ty $(,)?) => {
        $services.__try_decorate($crate::__bind::Target::<$target>::NEW.service(), $constructor, |it| it as _)
    };
    ($services:expr, $constructor:expr $(,)? => $target:ty $(,)?) => {
        $services.__decorate($crate::__bind::Target::<$target>::NEW.service(), $constructor, |it| it as _)
    };
    ($($other:tt)*) => {
        ::core::compile_error!(
            "`decorate!` takes a constructor and the one service that it wraps, as in `decorate!(services, Type::new => dyn Trait)`"
        )
    };
}

// These are methods so that `services` can be a `Builder` or a `&mut Builder`. The service is their first
// argument, so that the compiler checks the constructor against the target and not the other way round.
#[doc(hidden)]
impl Builder {
    /// Adds a decorator of `I` whose constructor returns `T`. `decorate!` expands to this call.
    #[doc(hidden)]
    #[track_caller]
    pub fn __decorate<F, P, T, I>(
        &mut self,
        _service: ServiceType<I>,
        constructor: F,
        cast: fn(Arc<T>) -> Arc<I>,
    ) -> DecoratorOptions<'_>
    where
        F: Wraps<P, I, Output = T>,
        P: LentParameters,
        T: Service,
        I: ?Sized + Service,
    {
        let constructor = Decorating::<F, P, I, Plain>(constructor, PhantomData);
        let wrap = Box::new(CastingDecorator { constructor, cast });
        self.add_decorator(const { &DecoratorTypes::of::<F, P, I>() }, wrap)
    }

    /// Adds a decorator of `I` whose constructor returns `Result<T, E>`. `decorate!` with `try` expands to this call.
    #[doc(hidden)]
    #[track_caller]
    pub fn __try_decorate<F, P, T, I, E>(
        &mut self,
        _service: ServiceType<I>,
        constructor: F,
        cast: fn(Arc<T>) -> Arc<I>,
    ) -> DecoratorOptions<'_>
    where
        F: Wraps<P, I>,
        F::Output: Made<T, E>,
        P: LentParameters,
        T: Service,
        I: ?Sized + Service,
    {
        let constructor =
            Decorating::<F, P, I, Conversion<F::Output, T, E>>(constructor, PhantomData);
        let wrap = Box::new(CastingDecorator { constructor, cast });
        self.add_decorator(const { &DecoratorTypes::of::<F, P, I>() }, wrap)
    }
}
