//! This module resolves the services for a web handler's `Inject<T>` parameters from the request's
//! scope. The axum and actix-web extractors both use this module.

use std::sync::Arc;

use super::Inject;
use super::framing::RequestKind;
use super::opener::OuterLayers;
use super::refusal::Refusal;
use super::request_scope::SharedScope;
use crate::{Error, Scope, Service};

/// Resolves a handler's `Inject` parameters from the scope of one request.
pub(crate) struct Injector {
    scope: Scope,
    /// The data that the scope middleware keeps for this request, including the `on_error`
    /// callbacks that choose an error response. `None` if the application inserted the scope into
    /// the request itself, without the middleware.
    shared: Option<Arc<SharedScope>>,
}

/// A failure to resolve an `Inject` parameter, with the details needed to build the error response.
pub(crate) struct InjectError {
    pub refusal: Refusal,
    pub request: RequestKind,
}

impl Injector {
    /// Creates an `Injector`, which resolves a handler's parameters from `scope`.
    ///
    /// `layers` lists the middleware layers that the request passed through. If a resolve fails, the
    /// `on_error` callbacks of those layers choose the error response.
    pub fn new<R>(scope: Scope, layers: Option<&OuterLayers<R>>) -> Self {
        let shared = layers.and_then(|layers| layers.find_shared(&scope));
        Self { scope, shared }
    }

    /// Resolves the service for an `Inject<T>` parameter.
    pub async fn resolve<T: ?Sized + Service>(&self) -> Result<Inject<T>, InjectError> {
        // This function is compiled for each injected type, and a `match` needs no closures.
        match self.scope.resolve_async().await {
            Ok(service) => Ok(Inject(service)),
            Err(error) => Err(self.log_failure(error)),
        }
    }

    /// Resolves the service for a handler's `Option<Inject<T>>` parameter.
    ///
    /// Returns `Ok(None)` if `T` is not registered. Also returns `Ok(None)` if `T` is an optional
    /// per-request value (a scope input) that was not provided for this request.
    #[cfg(feature = "axum")]
    pub async fn resolve_optional<T: ?Sized + Service>(
        &self,
    ) -> Result<Option<Inject<T>>, InjectError> {
        match self.scope.get_async::<Option<Arc<T>>>().await {
            Ok(service) => Ok(service.map(Inject)),
            Err(error) => Err(self.log_failure(error)),
        }
    }

    /// Logs the error of a failed resolve, and converts the error to an [`InjectError`].
    fn log_failure(&self, error: Error) -> InjectError {
        let context = "a handler's service could not be resolved";
        match &self.shared {
            Some(shared) => {
                InjectError { refusal: shared.log_failure(context, error), request: shared.request }
            }
            None => InjectError {
                refusal: Refusal::log_failure(context, error, Vec::new()),
                request: RequestKind::default(),
            },
        }
    }
}
