//! The `Injectable` trait, through which a type supplies its own constructor and options to `Builder::register_type`.

use crate::builder::{Builder, Registration};
use crate::key::Service;

/// A type that knows its own constructor and options, so that [`Builder::register_type`] can register it.
///
/// `#[derive(Inject)]` and `#[injectable]` implement this trait. You can also implement it by hand:
///
/// ```
/// use container::{Builder, Container, Injectable, Registration};
/// use std::sync::Arc;
///
/// struct Cache;
///
/// impl Injectable for Cache {
///     fn register(services: &mut Builder) -> Registration<'_, Self> {
///         services.register(|| Cache).singleton()
///     }
/// }
///
/// let mut services = Container::builder();
/// services.register_type::<Cache>();
///
/// let app = services.build()?;
/// assert!(Arc::ptr_eq(&app.resolve::<Cache>()?, &app.resolve::<Cache>()?));
/// # Ok::<(), anyhow::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` does not say how it is built",
    note = "put `#[derive(Inject)]` on the struct or `#[injectable]` on its `impl` block, or call `register` with a function"
)]
pub trait Injectable: Service + Sized {
    /// Registers this type's constructor with its default options, such as its lifetime.
    ///
    /// Call this method through [`Builder::register_type`], which lets the caller override those options:
    ///
    /// ```
    /// # use std::sync::Arc;
    /// # use container::{Builder, Container, Injectable, Registration};
    /// struct Cache;
    ///
    /// impl Injectable for Cache {
    ///     fn register(services: &mut Builder) -> Registration<'_, Self> {
    ///         services.register(|| Cache).singleton()
    ///     }
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register_type::<Cache>().transient();
    ///
    /// let app = services.build()?;
    /// assert!(!Arc::ptr_eq(&app.resolve::<Cache>()?, &app.resolve::<Cache>()?));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    fn register(services: &mut Builder) -> Registration<'_, Self>;
}
