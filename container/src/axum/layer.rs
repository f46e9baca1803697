use std::fmt;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};

use axum_core::response::{IntoResponse, Response};
use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::{HeaderValue, Request, Version};
use tower_layer::Layer;
use tower_service::Service;

use super::response::{attach_scope, error_response};
use crate::web::{OpenedScope, Protocol, RequestKind, ScopeOpener};
use crate::{Container, Error, Scope, ScopeFactory};

/// A tower layer that opens a [`Scope`] for each request and closes it afterwards. The
/// [module's documentation](super) has an example, and the rules for closing.
#[derive(Clone)]
pub struct ScopeLayer {
    opener: ScopeOpener<Parts>,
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
        self.opener.on_request(Arc::new(provide));
        self
    }

    /// Adds a function that chooses the response when an `Inject`, an `on_request` function or the commit
    /// fails, as long as the head has not been sent. [`Error::downcast_ref`] gives your own error.
    ///
    /// The function that was added last, on the innermost layer, is asked first. `None` asks the next.
    /// With none left, or a response that would mean success, the client gets the plain 500.
    ///
    /// For gRPC, give a response with a `grpc-status`. After a failed commit, its headers become the
    /// trailers.
    #[must_use]
    pub fn on_error(
        mut self,
        respond: impl Fn(&Error) -> Option<Response> + Send + Sync + 'static,
    ) -> Self {
        self.opener.on_error(Box::new(respond));
        self
    }

    /// Waits until every scope opened by this layer or its clones has closed. A scope whose client
    /// left may still be closing when the server stops, so await this before closing the container.
    /// [`Container::run`] does that by itself.
    pub async fn drained(&self) {
        self.opener.drained().await;
    }
}

/// Once the container has gone or is shutting down, requests get a 503.
impl From<ScopeFactory> for ScopeLayer {
    fn from(scopes: ScopeFactory) -> Self {
        Self { opener: ScopeOpener::new(scopes) }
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

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let (mut head, body) = request.into_parts();
        let content_type = head.headers.get(CONTENT_TYPE).map(HeaderValue::as_bytes);
        let protocol = match head.version {
            Version::HTTP_10 => Protocol::Http10,
            Version::HTTP_2 | Version::HTTP_3 => Protocol::Http2OrLater,
            _ => Protocol::Http11,
        };
        let kind = RequestKind::new(head.method.as_str(), protocol, content_type);
        let outer_layers = head.extensions.remove();
        let OpenedScope { extensions, to_close } =
            self.layer.opener.open((&head, kind), outer_layers);
        let handling = extensions.map(|(scope, layers)| {
            head.extensions.insert(scope);
            head.extensions.insert(layers);
            self.inner.call(Request::from_parts(head, body))
        });

        Box::pin(async move {
            let mut to_close = to_close;
            // The future of a router is large, so it is moved once only.
            let handled = match handling {
                Ok(handling) => {
                    let handling = pin!(handling);
                    match &mut to_close {
                        Some(scope) => scope.handle(handling).await,
                        None => Ok(handling.await),
                    }
                    .map(|handled| handled.map(IntoResponse::into_response))
                }
                Err(refusal) => Err(refusal),
            };
            let handled = handled.unwrap_or_else(|refusal| Ok(error_response(refusal, kind)));
            match (handled, to_close) {
                (handled, None) => handled,
                (Ok(response), Some(scope)) => Ok(attach_scope(response, kind, scope).await),
                (Err(error), Some(scope)) => {
                    scope.close_as_failed().await;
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
