use std::fmt;
use std::future::{Ready, ready};
use std::pin::pin;
use std::sync::Arc;

use actix_web::body::MessageBody;
use actix_web::dev::{Service, ServiceRequest, ServiceResponse, Transform, forward_ready};
use actix_web::http::Version;
use actix_web::http::header::{CONTENT_TYPE, HeaderValue};
use actix_web::test::TestRequest;
use actix_web::{HttpMessage, HttpRequest, HttpResponse};
use futures_util::future::LocalBoxFuture;

use super::response::{attach_scope, error_response};
use crate::web::{OpenedScope, Protocol, RequestKind, ScopeOpener};
use crate::{Container, Error, Scope, ScopeFactory};

/// Middleware that opens a [`Scope`] for each request and closes it afterwards. Make one, and give
/// each worker's `App` a clone. The [module's documentation](super) has an example, and the rules
/// for closing.
#[derive(Clone)]
pub struct ScopeMiddleware {
    opener: ScopeOpener<HttpRequest>,
}

impl ScopeMiddleware {
    /// Middleware that opens scopes of this container. A service that runs the server takes a
    /// [`ScopeFactory`] instead, and calls `ScopeMiddleware::from`.
    pub fn new(container: Container) -> Self {
        ScopeFactory::from_container(container).into()
    }

    /// Adds a function that [provides](Scope::provide) values from the request to its new scope.
    /// If it fails, the client gets a 500. Middleware further in can extract the `Scope` and
    /// provide more.
    #[must_use]
    pub fn on_request(
        mut self,
        provide: impl Fn(&HttpRequest, &Scope) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.opener.on_request(Arc::new(provide));
        self
    }

    /// Adds a function that chooses the response when an `Inject`, an `on_request` function or the commit
    /// fails, as long as the head has not been sent. [`Error::downcast_ref`] gives your own error.
    ///
    /// The function that was added last, on the innermost layer, is asked first. `None` asks the next.
    /// With none left, or a response that would mean success, the client gets the plain 500.
    #[must_use]
    pub fn on_error(
        mut self,
        respond: impl Fn(&Error) -> Option<HttpResponse> + Send + Sync + 'static,
    ) -> Self {
        self.opener.on_error(Box::new(respond));
        self
    }

    /// Waits until every scope opened by this middleware or its clones has closed.
    pub async fn drained(&self) {
        self.opener.drained().await;
    }
}

/// Once the container has gone or is shutting down, requests get a 503.
impl From<ScopeFactory> for ScopeMiddleware {
    fn from(scopes: ScopeFactory) -> Self {
        Self { opener: ScopeOpener::new(scopes) }
    }
}

impl<S, B> Transform<S, ServiceRequest> for ScopeMiddleware
where
    S: Service<ServiceRequest, Response = ServiceResponse<B>, Error: 'static, Future: 'static>,
    B: MessageBody + 'static,
{
    type Response = ServiceResponse;
    type Error = S::Error;
    type Transform = ScopeService<S>;
    type InitError = ();
    type Future = Ready<Result<ScopeService<S>, ()>>;

    fn new_transform(&self, inner: S) -> Self::Future {
        ready(Ok(ScopeService { inner, middleware: self.clone() }))
    }
}

/// The service that [`ScopeMiddleware`] wraps around another. Users never name it, so it is not
/// exported.
#[derive(Debug)]
pub struct ScopeService<S> {
    inner: S,
    middleware: ScopeMiddleware,
}

impl<S, B> Service<ServiceRequest> for ScopeService<S>
where
    S: Service<ServiceRequest, Response = ServiceResponse<B>, Error: 'static, Future: 'static>,
    B: MessageBody + 'static,
{
    type Response = ServiceResponse;
    type Error = S::Error;
    type Future = LocalBoxFuture<'static, Result<ServiceResponse, S::Error>>;

    forward_ready!(inner);

    fn call(&self, request: ServiceRequest) -> Self::Future {
        let content_type = request.headers().get(CONTENT_TYPE).map(HeaderValue::as_bytes);
        let protocol = match request.version() {
            Version::HTTP_10 => Protocol::Http10,
            Version::HTTP_2 | Version::HTTP_3 => Protocol::Http2OrLater,
            _ => Protocol::Http11,
        };
        let kind = RequestKind::new(request.method().as_str(), protocol, content_type);
        let outer_layers = request.extensions_mut().remove();
        let OpenedScope { extensions, to_close } =
            self.middleware.opener.open((request.request(), kind), outer_layers);
        let mut outer_scope = None;
        let handling = match extensions {
            Ok((scope, layers)) => {
                outer_scope = request.extensions_mut().insert(scope);
                request.extensions_mut().insert(layers);
                Ok(self.inner.call(request))
            }
            Err(refusal) => Err(request.into_response(error_response(refusal, kind))),
        };

        Box::pin(async move {
            let mut to_close = to_close;
            let handling =
                handling.map(|it| async { it.await.map(ServiceResponse::map_into_boxed_body) });
            let handled = match (handling, &mut to_close) {
                (Ok(handling), Some(scope)) => {
                    scope.handle(pin!(handling)).await.unwrap_or_else(|refusal| {
                        // A response needs an `HttpRequest`, and the real one was dropped with the
                        // cancelled handler. We cannot keep a clone, since the router panics unless
                        // it has the only one, and we cannot return an error, since `S::Error` may be
                        // any type. `TestRequest` is actix-web's only public way to make a request.
                        Ok(TestRequest::default().to_srv_response(error_response(refusal, kind)))
                    })
                }
                (Ok(handling), None) => handling.await,
                (Err(refused), _) => Ok(refused),
            };
            // Middleware further out sees the request again, and must find its own scope there.
            if let (Ok(response), Some(scope)) = (&handled, outer_scope) {
                response.request().extensions_mut().insert(scope);
            }
            match (handled, to_close) {
                (handled, None) => handled,
                (Ok(response), Some(scope)) => {
                    let (request, response) = response.into_parts();
                    Ok(ServiceResponse::new(request, attach_scope(response, kind, scope).await))
                }
                (Err(error), Some(scope)) => {
                    scope.close_as_failed().await;
                    Err(error)
                }
            }
        })
    }
}

impl fmt::Debug for ScopeMiddleware {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopeMiddleware").finish_non_exhaustive()
    }
}
