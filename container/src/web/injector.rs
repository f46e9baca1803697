//! What the extractor `Inject` does once a framework has found the request's scope.

use std::sync::Arc;

use super::request_scope::SharedScope;
use super::{Inject, OuterLayers, Refusal, RequestKind};
use crate::{Error, Scope, Service};

/// What the extractor reads from a request.
pub(crate) struct Injector {
    scope: Scope,
    /// `None` if the application has put a scope of its own in the request.
    shared: Option<Arc<SharedScope>>,
}

impl Injector {
    pub fn new<R>(scope: Scope, layers: Option<&OuterLayers<R>>) -> Self {
        Self { shared: layers.and_then(|it| it.sharing(&scope)), scope }
    }

    pub async fn resolve<T: ?Sized + Service>(&self) -> Result<Inject<T>, (Refusal, RequestKind)> {
        match self.scope.resolve_async().await {
            Ok(service) => Ok(Inject(service)),
            Err(error) => Err(self.refuse(error)),
        }
    }

    #[cfg(feature = "axum")]
    pub async fn resolve_optional<T: ?Sized + Service>(
        &self,
    ) -> Result<Option<Inject<T>>, (Refusal, RequestKind)> {
        match self.scope.get_async::<Option<Arc<T>>>().await {
            Ok(service) => Ok(service.map(Inject)),
            Err(error) => Err(self.refuse(error)),
        }
    }

    fn refuse(&self, error: Error) -> (Refusal, RequestKind) {
        let what = "a handler's service could not be resolved";
        match &self.shared {
            Some(shared) => (shared.refusal(what, error), shared.kind),
            None => (Refusal::failure(what, error, Vec::new()), RequestKind::default()),
        }
    }
}
