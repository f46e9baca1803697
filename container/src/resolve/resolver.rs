use std::fmt;

use super::methods::lookup_methods;
use crate::engine::construction::lookup::{Delegate, Lookup};

/// What a [delegate](crate::Builder::delegate) resolves its dependencies through. It continues the
/// resolve that called the delegate, in the same scope.
///
/// ```
/// use container::Container;
/// use std::{fmt::Display, sync::Arc};
///
/// let mut services = Container::builder();
/// services.instance(Arc::new(8080_u16));
/// services.delegate::<dyn Display + Send + Sync>(|it| {
///     Ok(Arc::new(format!("localhost:{}", it.resolve::<u16>()?)))
/// });
/// let app = services.build()?;
/// let address = app.resolve::<dyn Display + Send + Sync>()?;
/// assert_eq!(address.to_string(), "localhost:8080");
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct Resolver<'a>(pub(crate) Delegate<'a>);

impl Resolver<'_> {
    fn lookup(&self) -> Lookup<'_> {
        self.0.lookup()
    }
}

lookup_methods!(Resolver<'_>);

impl fmt::Debug for Resolver<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resolver").finish_non_exhaustive()
    }
}
