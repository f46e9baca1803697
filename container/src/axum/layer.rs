use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum_core::response::{IntoResponse, Response};
use http::request::Parts;
use http::{Method, Request};
use tower_layer::Layer;
use tower_service::Service;

use super::Rejection;
use crate::web::body;
use crate::web::request_scope::{OpenScopes, RequestScope};
use crate::{Container, Scope, ScopeFactory};

type OnRequest = Arc<dyn Fn(&Parts, &Scope) -> anyhow::Result<()> + Send + Sync>;

/// A tower layer that opens a [`Scope`] for each request and closes it afterwards. The
/// [module's documentation](super) has an example, and the rules for closing.
#[derive(Clone)]
pub struct ScopeLayer {
    scopes: ScopeFactory,
    on_request: Vec<OnRequest>,
    open: Arc<OpenScopes>,
}

impl ScopeLayer {
    /// A layer that opens scopes of this container. A service that runs the server takes a
    /// [`ScopeFactory`] instead, and calls `ScopeLayer::from`.
    pub fn new(container: Container) -> Self {
        ScopeFactory::from_container(container).into()
    }

    /// Adds a function that [provides](Scope::provide) values from the request to its new scope.
    /// If it fails, the client gets a 500. Middleware inside this layer, such as a sign-in check
    /// that awaits or refuses, can extract the `Scope` and provide more.
    #[must_use]
    pub fn on_request(
        mut self,
        provide: impl Fn(&Parts, &Scope) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.on_request.push(Arc::new(provide));
        self
    }

    /// Waits until every scope opened by this layer or its clones has closed. A scope whose client
    /// left may still be closing when the server stops, so await this before closing the container.
    /// [`Container::run`] does that by itself.
    pub async fn drained(&self) {
        self.open.drained().await;
    }
}

/// Once the container has gone or is shutting down, requests get a 503.
impl From<ScopeFactory> for ScopeLayer {
    fn from(scopes: ScopeFactory) -> Self {
        Self { scopes, on_request: Vec::new(), open: Arc::default() }
    }
}

impl<S> Layer<S> for ScopeLayer {
    type Service = ScopeService<S>;

    fn layer(&self, inner: S) -> ScopeService<S> {
        ScopeService { inner, layer: self.clone() }
    }
}

/// The service that [`ScopeLayer`] wraps around another.
#[derive(Clone, Debug)]
pub struct ScopeService<S> {
    inner: S,
    layer: ScopeLayer,
}

impl<S, B> Service<Request<B>> for ScopeService<S>
where
    S: Service<Request<B>, Response: IntoResponse, Error: Send + 'static, Future: Send + 'static>,
{
    type Response = Response;
    type Error = S::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Response, S::Error>> + Send>>;

    fn poll_ready(&mut self, task: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(task)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let ScopeLayer { scopes, on_request, open } = &self.layer;
        let Ok(scope) = scopes.open_for_request() else {
            return Box::pin(async { Ok(http::StatusCode::SERVICE_UNAVAILABLE.into_response()) });
        };
        let open = RequestScope::new(scope, open.clone());
        let (mut head, body) = request.into_parts();
        let is_head = head.method == Method::HEAD;
        let handling =
            on_request.iter().try_for_each(|provide| provide(&head, &open.scope)).map(|()| {
                head.extensions.insert(open.scope.clone());
                self.inner.call(Request::from_parts(head, body))
            });

        Box::pin(async move {
            let handled = match handling {
                Ok(handling) => handling.await.map(IntoResponse::into_response),
                Err(error) => {
                    Ok(Rejection::logging("a request's values could not be provided", error)
                        .into_response())
                }
            };
            if !handled.as_ref().is_ok_and(|response| response.status().as_u16() < 400) {
                open.scope.mark_failed();
            }
            match handled {
                Ok(response) => Ok(body::close_with(response, open, is_head).await),
                Err(error) => {
                    drop(open.close().await);
                    Err(error)
                }
            }
        })
    }
}

impl fmt::Debug for ScopeLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopeLayer").finish_non_exhaustive()
    }
}
