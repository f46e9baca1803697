//! Interception, as a decorator.

use std::any::TypeId;
use std::error::Error;
use std::fmt;
use std::sync::Arc;

use super::limitations::Limitations;
use super::{Interceptor, Traced};
use crate::builder::{Builder, DecoratorOptions};
use crate::key::Service;

/// A trait object whose calls can pass through `I`. [`#[proxy]`](macro@crate::proxy) implements it;
/// name it only in bounds.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no proxy",
    note = "put `#[container::proxy]` on the trait, and on each supertrait other than `Send`, `Sync`, `Debug`, `Display` and `Error`"
)]
pub trait Interceptable<I>: FromProxy<I> {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized + FromProxy<I>, I> Interceptable<I> for T {}

/// What `#[proxy]` implements. Its impls cannot carry the attribute above, which needs the prelude.
pub trait FromProxy<I> {
    /// Gives the proxy as the trait object.
    fn from_proxy(proxy: Arc<Intercepted<Self, I>>) -> Arc<Self>;

    /// Finds the methods that an interceptor cannot fully serve.
    const FIND_LIMITATIONS: Option<fn(&mut Limitations)> = None;
}

/// The proxy. Generated code implements each proxied trait for it that `T` implements.
pub struct Intercepted<T: ?Sized, I> {
    /// The service.
    pub inner: Arc<T>,
    /// What its calls pass through.
    pub interceptor: Arc<I>,
}

impl Builder {
    /// Passes each call of a [proxied](macro@crate::proxy) trait through the service `I`, which must
    /// be registered too. Needs the feature `proxy`.
    ///
    /// This is a [`decorator`](Self::decorator) that depends on `I`, and has the same options and
    /// rules: the first to be registered is the innermost.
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

fn with_limitations(
    options: DecoratorOptions<'_>,
    find: Option<fn(&mut Limitations)>,
    interceptor: TypeId,
) -> DecoratorOptions<'_> {
    let Some(find) = find else { return options };
    let may_repeat = interceptor != TypeId::of::<Traced>();
    let mut limitations = Limitations { found: Vec::new(), may_repeat };
    find(&mut limitations);
    options.0.caveats = limitations.found;
    options
}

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
