//! The type of a handler's parameter. It lies below `key`, which gives each service the id of its `Inject`.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

/// A handler parameter that resolves the default `T` from the request's scope, awaiting if need be.
/// For any other form of dependency, take the [`Scope`](crate::Scope) itself.
///
/// With axum, an `Option<Inject<T>>` gets what a constructor's `Option<Arc<T>>` gets: `None` if there is no
/// `T`, and a rejection if the `T` fails to build. actix-web turns any failure of an extractor into `None`.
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
