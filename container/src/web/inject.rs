//! The extractor, which each framework teaches to read its own requests.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::request_scope::SharedScope;
use super::{OuterLayers, Refusal, RequestKind};
use crate::{Error, Scope, Service};

/// A handler parameter that resolves the default `T` from the request's scope, awaiting if need be.
/// For any other form of dependency, take the [`Scope`] itself.
pub struct Inject<T: ?Sized>(pub Arc<T>);

/// What the extractor reads from a request.
pub(crate) struct Injecting {
    scope: Scope,
    /// It is missing if the application has put a scope of its own in the request.
    shared: Option<Arc<SharedScope>>,
}

impl Injecting {
    pub fn new<R>(scope: Scope, layers: Option<&OuterLayers<R>>) -> Self {
        Self { shared: layers.and_then(|it| it.sharing(&scope)), scope }
    }

    pub async fn resolve<T: ?Sized + Service>(&self) -> Result<Inject<T>, (Refusal, RequestKind)> {
        match self.scope.resolve_async().await {
            Ok(service) => Ok(Inject(service)),
            Err(error) => Err(self.refuse(error)),
        }
    }

    fn refuse(&self, error: Error) -> (Refusal, RequestKind) {
        let what = "a handler's service could not be resolved";
        match &self.shared {
            Some(shared) => (shared.refusal(what, error), shared.kind),
            None => (Refusal::logging(what, error), RequestKind::default()),
        }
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
