//! The `bind!` macro, and the items that it expands to. Only the macro is public API.

use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

/// Registers a constructor as the implementation of one or more traits.
///
/// | `bind!(services, ...)` | is short for |
/// |---|---|
/// | `Argon::new => dyn Passwords` | `services.register(Argon::new).implements::<dyn Passwords>(\|it\| it)` |
/// | `try Smtp::connect => dyn Mailer, dyn Health` | [`try_register`](crate::Builder::try_register), for a constructor that returns a `Result`, with an `implements` for each trait |
/// | `async Bucket::open => dyn Store` | [`register_async`](crate::Builder::register_async), for an async constructor that returns a `Result`, with an `implements` |
///
/// `services` is a [`Builder`](crate::Builder) or a `&mut Builder`. Each target after `=>` is a trait object, an
/// alias of a trait object, or an alias of `Arc<dyn Trait>`. Without `=>`, the service is registered as its own type.
///
/// The macro evaluates to the [`Registration`](crate::Registration), so you can chain options such as `singleton` on it.
///
/// ```
/// use container::{Container, bind};
/// use std::sync::Arc;
///
/// trait Clock: Send + Sync {
///     fn hour(&self) -> u32;
/// }
///
/// struct FixedClock;
/// impl Clock for FixedClock {
///     fn hour(&self) -> u32 {
///         9
///     }
/// }
///
/// trait Shop {
///     fn is_open(&self) -> bool;
/// }
/// type DynShop = Arc<dyn Shop + Send + Sync>;
///
/// struct Bakery(Arc<dyn Clock>);
/// impl Shop for Bakery {
///     fn is_open(&self) -> bool {
///         self.0.hour() < 12
///     }
/// }
///
/// let mut services = Container::builder();
/// bind!(services, || FixedClock => dyn Clock).singleton();
/// bind!(services, Bakery => DynShop);
///
/// let app = services.build()?;
/// let shop: DynShop = app.resolve()?;
/// assert!(shop.is_open());
/// # Ok::<(), anyhow::Error>(())
/// ```
///
/// The macro reads a leading `async` as its own keyword, so an async closure needs a second `async`:
/// `bind!(services, async async || open().await => dyn Store)`.
///
/// If the constructor returns an `Arc`, leave out the target and chain [`flatten`](crate::Registration::flatten):
/// `bind!(services, Smtp::shared).flatten().implements::<dyn Mailer>(|it| it)`.
#[macro_export]
#[doc(alias(
    "RegisterType",
    "Implements",
    "AddSingleton",
    "AddScoped",
    "AddTransient",
    "interface"
))]
macro_rules! bind {
    ($services:expr, try $constructor:expr $(,)? $(=> $($target:ty),* $(,)?)?) => {
        $services.try_register($constructor)
            $($(.implements($crate::__cast_but_an_arc_needs_flatten!($target)))*)?
    };
    ($services:expr, async $constructor:expr $(,)? $(=> $($target:ty),* $(,)?)?) => {
        $services.register_async($constructor)
            $($(.implements($crate::__cast_but_an_arc_needs_flatten!($target)))*)?
    };
    ($services:expr, $constructor:expr $(,)? $(=> $($target:ty),* $(,)?)?) => {
        $services.register($constructor)
            $($(.implements($crate::__cast_but_an_arc_needs_flatten!($target)))*)?
    };
}

/// Expands to the closure `|it| it` that `bind!` passes to `implements`. The closure casts an `Arc` of the
/// constructor's result to the service type `$target`.
///
/// The macro's odd name is a hint for users. The cast fails to compile if the constructor already returns an `Arc`, and
/// the fix is to call `flatten`. A cast error cannot carry a custom note, but the compiler does print the macro's name.
#[doc(hidden)]
#[macro_export]
macro_rules! __cast_but_an_arc_needs_flatten {
    ($target:ty) => {
        |it| {
            // This branch only fixes the closure's types. It is never taken, so no code is generated for it.
            if false {
                return $crate::__bind::Target::<$target>::NEW.service().infer_cast(&it);
            }
            // The compiler checks `as` last. With a plain `it`, a constructed type that is still unknown here, as
            // with `Default::default` or after an error, would be inferred to be the trait object.
            it as _
        }
    };
}

/// A marker that lets `bind!` and `decorate!` accept both `=> dyn Trait` and `=> Arc<dyn Trait>`. `T` is the type that
/// the user wrote after `=>`. The marker's method `service` strips the outer `Arc` from that type, if there is an
/// `Arc`.
///
/// A macro cannot strip the `Arc` itself, because a type alias may hide the `Arc`.
pub struct Target<T: ?Sized>(BareTarget<T>);

/// A zero-sized helper that lets `bind!` and `decorate!` accept `=> dyn Trait` as well as `=> Arc<dyn Trait>`. `T` is
/// the type after `=>`.
///
/// The macros find the service type by calling `service()` on a `Target<T>`, which has that method only if `T` is an
/// `Arc`. [`Target`] implements `Deref` to this helper, so for any other `T` the compiler falls back to this helper's
/// `service` method. That method takes `T` itself as the service type.
pub struct BareTarget<T: ?Sized>(PhantomData<fn(&T)>);

impl<T: ?Sized> Target<T> {
    /// The only value of this marker type.
    pub const NEW: Self = Self(BareTarget(PhantomData));
}

impl<T: ?Sized> Target<Arc<T>> {
    /// Returns a zero-sized value that tells the compiler which service type a `bind!` or `decorate!` call refers to.
    ///
    /// This method handles a call that ends in `=> Arc<T>`. It strips the `Arc`, so the service type is `T`.
    pub fn service(&self) -> ServiceType<T> {
        ServiceType(UnsizedService(PhantomData))
    }
}

impl<T: ?Sized> BareTarget<T> {
    /// Returns a zero-sized value that tells the compiler which service type a `bind!` or `decorate!` call refers to.
    ///
    /// This method handles a call that names the service without an `Arc`, as in `=> dyn Trait`. The service type `T`
    /// is then exactly the type that the user wrote.
    pub fn service(&self) -> ServiceType<T> {
        ServiceType(UnsizedService(PhantomData))
    }
}

impl<T: ?Sized> Deref for Target<T> {
    type Target = BareTarget<T>;

    fn deref(&self) -> &BareTarget<T> {
        &self.0
    }
}

/// A zero-sized value that tells the compiler the service type `I` of a `bind!` or `decorate!` call, such as
/// `dyn Trait` in `=> dyn Trait`. The macros cast an `Arc` of the constructor's result to `Arc<I>`, and use this value
/// to infer the types in that cast.
///
/// If `I` is sized, the constructor must return `I` itself, and this type's `infer_cast` method states that for
/// `bind!`. If `I` is a trait object, the constructor may return any implementation. The call then falls back, through
/// `Deref`, to an `infer_cast` method that accepts any type.
pub struct ServiceType<I: ?Sized>(UnsizedService<I>);

/// A zero-sized helper for type inference in `bind!`, used when the service type `I` is unsized, such as a trait
/// object.
///
/// `bind!` casts an `Arc` of the constructor's result to `Arc<I>`. It tells the compiler the types in that cast by
/// calling `infer_cast` on a [`ServiceType`], which has that method only for a sized `I`. `ServiceType` implements
/// `Deref` to this helper, so for an unsized `I` the compiler uses this helper's `infer_cast` instead.
pub struct UnsizedService<I: ?Sized>(PhantomData<fn(&I)>);

impl<I> ServiceType<I> {
    /// Tells the compiler that the constructor in a `bind!` call returns `I`, the sized type after `=>`. Without this
    /// method, the compiler could not infer the constructor's return type in
    /// `bind!(services, Default::default => Cache)`.
    ///
    /// Only the signature matters, and the method is never called.
    pub fn infer_cast(&self, constructed: &Arc<I>) -> Arc<I> {
        // The signature rejects no valid constructor, because no other type can be cast to a sized `I`.
        Arc::clone(constructed)
    }
}

impl<I: ?Sized> UnsizedService<I> {
    /// Makes the compiler infer that the cast in `bind!` returns `Arc<I>`, where `I` is unsized, such as a trait
    /// object. The constructor may return any type `T`. Only the signature matters, and the method is never called.
    pub fn infer_cast<T: ?Sized>(&self, _constructed: &Arc<T>) -> Arc<I> {
        unreachable!("`bind!` uses this method only for its types")
    }
}

impl<I: ?Sized> Deref for ServiceType<I> {
    type Target = UnsizedService<I>;

    fn deref(&self) -> &UnsizedService<I> {
        &self.0
    }
}
