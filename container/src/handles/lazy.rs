use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::handle_owner::Call;
use super::lazy_inner::LazyInner;
use super::source::{Request, Source};
use super::{Handle, handle};
use crate::engine::construction::arguments::Arguments;
use crate::error::Result;
use crate::key::{Service, Type};
use crate::registrations::{Cardinality, Form, Shape};
use crate::typed::{into_service, out_param};

/// A dependency that is built on first use, and is the same afterwards. It also breaks a cycle.
///
/// The instance is kept by the container or scope, not by the handle, so two services that refer
/// to each other are both dropped in the end. Once that owner is gone, [`get`](Self::get) answers
/// [`Closed`](crate::ErrorKind::Closed). For a per-thread service, each thread gets its own.
///
/// ```
/// use container::{Container, Lazy};
/// use std::sync::Arc;
///
/// struct Mailer;
/// struct Checkout {
///     mailer: Lazy<Mailer>,
/// }
///
/// let mut services = Container::builder();
/// services.register(|| Mailer);
/// services.register(|mailer: Lazy<Mailer>| Checkout { mailer });
/// let app = services.build()?;
///
/// let checkout = app.resolve::<Checkout>()?; // no Mailer yet
/// assert!(Arc::ptr_eq(&checkout.mailer.get()?, &checkout.mailer.get()?));
///
/// let in_a_unit_test = Checkout { mailer: Lazy::from_value(Arc::new(Mailer)) };
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct Lazy<T: ?Sized>(Arc<LazyInner>, PhantomData<fn() -> Arc<T>>);

impl<T: ?Sized + Service> Lazy<T> {
    /// A handle to a ready value, with no container.
    pub fn from_value(value: Arc<T>) -> Self {
        Self::from_fn(move || Ok(value.clone()))
    }

    /// A handle with no container, which calls `build` on first use, and again only if that failed.
    pub fn from_fn(build: impl Fn() -> anyhow::Result<Arc<T>> + Send + Sync + 'static) -> Self {
        Self(LazyInner::by_hand(Source::by_hand(move |_, ()| build())), PhantomData)
    }

    /// The instance, built now if this is the first use.
    ///
    /// # Errors
    /// Fails as [`Container::resolve`](crate::Container::resolve) does. A failure is not remembered.
    pub fn get(&self) -> Result<Arc<T>> {
        let mut out = None;
        let request = Request {
            handle: const { Type::of::<Self>() },
            argument: None,
            out: out_param!(out: T),
        };
        into_service(self.0.get(&mut { request }, &mut Call::default()), out)
    }

    /// [`get`](Self::get), awaiting whatever async constructors it needs.
    ///
    /// # Errors
    /// Fails as [`get`](Self::get) does.
    pub async fn get_async(&self) -> Result<Arc<T>> {
        let mut out = None;
        let request = Request {
            handle: const { Type::of::<Self>() },
            argument: None,
            out: out_param!(out: T),
        };
        into_service(self.0.get_async(request).await, out)
    }
}

handle!([T: ?Sized + Service] Lazy<T>);

impl<T: ?Sized + Service> Handle for Lazy<T> {
    const DEPENDENCY: Shape = Shape::of::<T, ()>(Form::Lazy, Cardinality::One);

    fn new(arguments: &Arguments<'_>, binding_id: usize) -> Self {
        Self(LazyInner::linked(arguments.context, binding_id), PhantomData)
    }
}

impl<T: ?Sized> Clone for Lazy<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

impl<T: ?Sized> fmt::Debug for Lazy<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Lazy<{}>", type_name::<T>())
    }
}
