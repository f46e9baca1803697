//! What the extractor `Inject` does once a framework has found the request's scope.

use std::sync::Arc;

use super::request_scope::SharedScope;
use super::{OuterLayers, Refusal, RequestKind};
use crate::{Dependency, Error, Scope};

/// What the extractor reads from a request.
pub(crate) struct Injecting {
    scope: Scope,
    /// `None` if the application has put a scope of its own in the request.
    shared: Option<Arc<SharedScope>>,
}

impl Injecting {
    pub fn new<R>(scope: Scope, layers: Option<&OuterLayers<R>>) -> Self {
        Self { shared: layers.and_then(|it| it.sharing(&scope)), scope }
    }

    /// Fetches an `Arc<T>`, or an `Option` of one.
    pub async fn get<D: Dependency>(&self) -> Result<D, (Refusal, RequestKind)> {
        match self.scope.get_async().await {
            Ok(dependency) => Ok(dependency),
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
