use crate::builder::{Builder, Registration};
use crate::key::Service;

/// A type that knows how to register itself, for [`Builder::register_type`].
///
/// `#[derive(Inject)]` and `#[injectable]` implement it. So can you:
///
/// ```
/// use container::{Builder, Container, Injectable, Registration};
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
/// let app = services.build()?;
/// app.resolve_ref::<Cache>()?;
/// # Ok::<(), anyhow::Error>(())
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` does not say how it is built",
    note = "put `#[derive(Inject)]` on the struct or `#[injectable]` on its `impl` block, or call `register` with a function"
)]
pub trait Injectable: Service + Sized {
    /// Registers the type, with the options that it has unless the caller chains others.
    fn register(services: &mut Builder) -> Registration<'_, Self>;
}
