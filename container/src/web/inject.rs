//! The extractor, which each framework teaches to read its own requests.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::Refusal;
use crate::{Scope, Service};

/// A handler parameter that resolves the default `T` from the request's scope, awaiting if need be.
/// For any other form of dependency, take the [`Scope`] itself.
pub struct Inject<T: ?Sized>(pub Arc<T>);

impl<T: ?Sized + Service> Inject<T> {
    pub(crate) async fn from_scope(scope: Scope) -> Result<Self, Refusal> {
        let resolved = scope.resolve_async().await.map(Self);
        resolved
            .map_err(|error| Refusal::logging("a handler's service could not be resolved", error))
    }
}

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
