//! Defines [`Resolver`], which a `Builder::delegate` closure uses to resolve its dependencies at run time.

use std::fmt;

use super::methods::lookup_methods;
use crate::engine::construction::lookup::{Delegate, Lookup};

/// Resolves the dependencies of a [delegate](crate::Builder::delegate), which is a closure that builds a service and
/// chooses its dependencies at run time.
///
/// The container passes a `Resolver` to each call of the delegate. If the delegate's service is being built in a scope,
/// the resolver resolves from that same scope.
///
/// ```
/// use container::Container;
/// use std::sync::Arc;
///
/// struct Config {
///     storage: &'static str,
/// }
///
/// struct Storage {
///     path: &'static str,
/// }
///
/// struct Archive {
///     storage: Arc<Storage>,
/// }
///
/// let mut services = Container::builder();
/// services.instance(Arc::new(Config { storage: "remote" }));
/// services.register(|| Storage { path: "/var/archive" }).named("local");
/// services.register(|| Storage { path: "/mnt/archive" }).named("remote");
/// services.delegate::<Archive>(|resolver| {
///     let config = resolver.resolve::<Config>()?;
///     let storage = resolver.resolve_named::<Storage>(config.storage)?;
///     Ok(Arc::new(Archive { storage }))
/// });
///
/// let app = services.build()?;
/// assert_eq!(app.resolve::<Archive>()?.storage.path, "/mnt/archive");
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
