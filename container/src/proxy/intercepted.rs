//! This module implements `Builder::intercept`. That method wraps a service in a proxy, which
//! passes each method call to an interceptor.

use std::any::TypeId;
use std::error::Error;
use std::fmt;
use std::sync::Arc;

use super::limitations::Limitations;
use super::{Interceptor, Traced};
use crate::builder::{Builder, DecoratorOptions};
use crate::key::Service;

/// A trait object type whose method calls can be passed through the interceptor `I`.
///
/// `dyn Trait` implements `Interceptable` if the trait is marked [`#[proxy]`](macro@crate::proxy). Do
/// not implement it by hand. Use it as a bound in generic code that calls [`Builder::intercept`].
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no proxy",
    note = "put `#[container::proxy]` on the trait, and on each supertrait other than `Send`, `Sync`, `Debug`, `Display` and `Error`"
)]
pub trait Interceptable<I>: FromProxy<I> {}

// The blanket impl exists to carry `#[diagnostic::do_not_recommend]`, which improves compiler errors.
// The impls that `#[proxy]` generates cannot have the attribute themselves, because it does not resolve
// under `#[no_implicit_prelude]`.
#[diagnostic::do_not_recommend]
impl<T: ?Sized + FromProxy<I>, I> Interceptable<I> for T {}

/// Converts a proxy to the trait object type `Self`. The proxy is a wrapper that passes a service's
/// calls to the interceptor `I`.
///
/// `#[proxy]` implements `FromProxy` for `dyn Trait`. Users do not name this trait. They write the
/// public bound [`Interceptable`], which has a blanket impl for every `FromProxy` type.
pub trait FromProxy<I> {
    /// Converts a proxy to `Arc<dyn Trait>`, so that the container can return the proxy in place of the
    /// real service.
    fn from_proxy(proxy: Arc<Intercepted<Self, I>>) -> Arc<Self>;

    /// A function that adds a warning to its argument for each trait method that an interceptor cannot
    /// retry, or whose errors the interceptor cannot see. The constant is `None` if the trait has no
    /// methods to check.
    ///
    /// Only generic traits are checked. Their proxies are compiled without knowing the type arguments,
    /// and so cannot tell that a type argument is `Clone` or is a `Result`.
    const FIND_LIMITATIONS: Option<fn(&mut Limitations)> = None;
}

/// The proxy that wraps a service `T`, and passes each method call to the interceptor `I`.
///
/// `#[proxy]` implements the marked trait for `Intercepted<T, I>` wherever `T` implements that trait.
pub struct Intercepted<T: ?Sized, I> {
    /// The real service that the proxy wraps.
    pub inner: Arc<T>,
    /// The interceptor that receives each call.
    pub interceptor: Arc<I>,
}

impl Builder {
    /// Passes every method call on the service `T` through the interceptor `I`. Needs the feature `proxy`.
    ///
    /// `T` is a trait object whose trait is marked [`#[proxy]`](macro@crate::proxy). `I` implements
    /// [`Interceptor`], and must be registered as a service too.
    ///
    /// This method registers a [decorator](Self::decorator) that depends on `I`, and returns the
    /// decorator's options. If a service has several interceptors or decorators, the first one
    /// registered is the innermost, and the last one registered sees each call first.
    ///
    /// # Examples
    ///
    /// ```
    /// use container::Container;
    /// use container::proxy::{AsyncCall, Call, Interceptor};
    /// use std::sync::Arc;
    ///
    /// #[container::proxy]
    /// trait Orders: Send + Sync {
    ///     fn add(&self, item: &str) -> anyhow::Result<u64>;
    /// }
    /// # struct SqlOrders;
    /// # impl Orders for SqlOrders {
    /// #     fn add(&self, _: &str) -> anyhow::Result<u64> { Ok(17) }
    /// # }
    ///
    /// struct Maintenance;
    ///
    /// impl Interceptor for Maintenance {
    ///     fn intercept<C: Call>(&self, call: C) -> C::Reply {
    ///         call.refuse(anyhow::anyhow!("closed"))
    ///     }
    ///
    ///     async fn intercept_async<C: AsyncCall>(&self, call: C) -> C::Reply {
    ///         call.refuse(anyhow::anyhow!("closed"))
    ///     }
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.instance::<dyn Orders>(Arc::new(SqlOrders));
    /// services.register(|| Maintenance).singleton();
    /// services.intercept::<dyn Orders, Maintenance>();
    /// let app = services.build()?;
    ///
    /// let orders = app.resolve::<dyn Orders>()?;
    /// assert_eq!(orders.add("atlas").unwrap_err().to_string(), "closed");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    pub fn intercept<T, I>(&mut self) -> DecoratorOptions<'_>
    where
        T: ?Sized + Service + Interceptable<I>,
        I: Interceptor,
    {
        let options = self.decorator(|inner: Arc<T>, interceptor: Arc<I>| {
            T::from_proxy(Arc::new(Intercepted { inner, interceptor }))
        });
        with_limitations(options, T::FIND_LIMITATIONS, TypeId::of::<I>())
    }
}

/// Adds warnings for the user to the interceptor registration that `options` configures, and returns
/// `options`. Each warning names a method that the interceptor cannot retry, or whose errors the
/// interceptor cannot see.
///
/// The parameter `find` is the function that produces the warnings. `#[proxy]` generates it from the
/// intercepted trait. If `find` is `None`, nothing is added.
fn with_limitations(
    options: DecoratorOptions<'_>,
    find: Option<fn(&mut Limitations)>,
    interceptor: TypeId,
) -> DecoratorOptions<'_> {
    let Some(find) = find else { return options };
    // `Traced` never retries a call, so advice about retrying would be a false alarm.
    let may_repeat = interceptor != TypeId::of::<Traced>();
    let mut limitations = Limitations { found: Vec::new(), may_repeat };
    find(&mut limitations);
    options.0.caveats = limitations.found;
    options
}

// These impls let a proxied trait have `Debug`, `Display` or `Error` as a supertrait. Their calls bypass
// the interceptor.
impl<T: ?Sized + fmt::Debug, I> fmt::Debug for Intercepted<T, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

impl<T: ?Sized + fmt::Display, I> fmt::Display for Intercepted<T, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}

impl<T: ?Sized + Error, I> Error for Intercepted<T, I> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.inner.source()
    }
}
