//! Defines `Inject<T>`, the parameter type through which a web handler receives the service `T`.
//!
//! The type would belong in the module `web`, but the lower-level module `key` needs the `TypeId` of `Inject<T>`.
//! Defining the type here avoids an import cycle.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

/// A parameter of a web handler that resolves the service `T` from the request's scope.
///
/// `Inject<T>` dereferences to `T`, and its field is the `Arc<T>`. An async constructor of `T` is
/// awaited. If `T` has several registrations, the default registration is used. For any other form
/// of dependency, such as a named service or a list, take the [`Scope`](crate::Scope) itself as a
/// parameter and resolve from that.
///
/// # Optional services
///
/// With axum, `Option<Inject<T>>` behaves like a constructor's `Option<Arc<T>>`: the parameter is
/// `None` if no `T` is registered or provided, and the request is rejected if `T` fails to build.
/// With actix-web it is `None` in both cases, because actix-web turns any failure of an optional
/// extractor into `None`.
///
/// # Examples
///
/// A unit test can call a handler without a container, by constructing the `Inject`:
///
/// ```
/// # #[cfg(feature = "axum")]
/// use container::axum::Inject;
/// # #[cfg(not(feature = "axum"))]
/// # use container::actix::Inject;
/// use std::sync::Arc;
///
/// struct Catalog {
///     titles: Vec<&'static str>,
/// }
///
/// async fn list_titles(catalog: Inject<Catalog>) -> String {
///     catalog.titles.join(", ")
/// }
///
/// # futures_executor::block_on(async {
/// let catalog = Arc::new(Catalog { titles: vec!["Emma", "Ulysses"] });
/// assert_eq!(list_titles(Inject(catalog)).await, "Emma, Ulysses");
/// # });
/// ```
pub struct Inject<T: ?Sized>(pub Arc<T>);

impl<T: ?Sized> Deref for Inject<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: ?Sized> Clone for Inject<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: ?Sized> fmt::Debug for Inject<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Inject<{}>", std::any::type_name::<T>())
    }
}
