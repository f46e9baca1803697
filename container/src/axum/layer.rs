//! This module defines `ScopeLayer`, the tower layer that gives each request its own scope. The
//! layer wraps an application's service in a `ScopeService`, which opens and closes those scopes.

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

/// A tower layer for axum and tonic that opens a [`Scope`] for each request, and closes the scope
/// before the client has the complete response.
///
/// The [module's documentation](super) has an example, and lists the outcome that the scope's
/// dispose hooks get for each way that a request can end.
#[derive(Clone)]
pub struct ScopeLayer {
    opener: ScopeOpener<Parts>,
}

impl ScopeLayer {
    /// Creates a layer that opens a scope of `container` for each request.
    ///
    /// If the server is itself a service in the container, its constructor cannot take the `Container`
    /// as a dependency. Take a [`ScopeFactory`] instead, and pass it to `ScopeLayer::from`.
    ///
    /// # Examples
    ///
    /// ```
    /// use axum::{Router, body::Body, body::to_bytes, http::Request, routing::get};
    /// use container::Container;
    /// use container::axum::{Inject, ScopeLayer};
    /// use tower_service::Service;
    ///
    /// struct Greeter {
    ///     greeting: &'static str,
    /// }
    ///
    /// async fn greet(greeter: Inject<Greeter>) -> &'static str {
    ///     greeter.greeting
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register(|| Greeter { greeting: "hello" }).scoped();
    /// let scopes = ScopeLayer::new(services.build()?);
    /// let mut router = Router::new().route("/", get(greet)).layer(scopes);
    ///
    /// let response = router.call(Request::new(Body::empty())).await?;
    /// assert_eq!(to_bytes(response.into_body(), 100).await?, "hello");
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    pub fn new(container: Container) -> Self {
        ScopeFactory::from_container(container).into()
    }

    /// Adds a function that runs before each request's handler, to [provide](Scope::provide) values
    /// from the request to the request's scope.
    ///
    /// The functions run in the order they were added. If a function fails, the handler is not
    /// called and the client gets a 500.
    ///
    /// The function cannot await, and is not meant for rejecting requests. For a sign-in check or
    /// similar work, write a middleware inside this layer instead. That middleware can extract the
    /// `Scope` and provide more values.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// use axum::{Router, body::Body, body::to_bytes, http::Request, routing::get};
    /// use container::Container;
    /// use container::axum::{Inject, ScopeLayer};
    /// use tower_service::Service;
    ///
    /// struct Tenant {
    ///     name: String,
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.scope_input::<Tenant>();
    /// let scopes = ScopeLayer::new(services.build()?).on_request(|request, scope| {
    ///     let name = request.uri.query().unwrap_or("public").to_owned();
    ///     Ok(scope.provide(Arc::new(Tenant { name }))?)
    /// });
    /// let show_tenant = async |tenant: Inject<Tenant>| tenant.name.clone();
    /// let mut router = Router::new().route("/", get(show_tenant)).layer(scopes);
    ///
    /// let response = router.call(Request::get("/?acme").body(Body::empty())?).await?;
    /// assert_eq!(to_bytes(response.into_body(), 100).await?, "acme");
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    #[must_use]
    pub fn on_request(
        mut self,
        provide: impl Fn(&Parts, &Scope) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.opener.on_request(Arc::new(provide));
        self
    }

    /// Adds a function that turns an error into a custom response. The function is called when an
    /// `Inject` parameter cannot be resolved, an `on_request` function fails, or a dispose hook
    /// fails. Use [`Error::downcast_ref`] to get the error that your own code returned.
    ///
    /// The functions are tried from the last added to the first, until a function returns `Some`.
    /// If several `ScopeLayer`s are nested, the innermost layer's functions are tried first. The
    /// client gets a 500 without details if every function returns `None`, or if the returned
    /// response has a status that means success.
    ///
    /// A dispose hook, such as one that commits a transaction, may fail after the handler's
    /// response headers have been sent. It is then too late to replace the response. A gRPC call
    /// can still report the error, because the headers of your custom response are sent as the
    /// call's trailers. For any gRPC call, give your response a `grpc-status` header.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::io;
    ///
    /// use axum::http::{Request, StatusCode};
    /// use axum::{Router, body::Body, response::IntoResponse, routing::get};
    /// use container::Container;
    /// use container::axum::{Inject, ScopeLayer};
    /// use tower_service::Service;
    ///
    /// struct Database;
    ///
    /// fn connect() -> io::Result<Database> {
    ///     Err(io::ErrorKind::TimedOut.into())
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.try_register(connect).scoped();
    /// let scopes = ScopeLayer::new(services.build()?).on_error(|error| {
    ///     match error.downcast_ref::<io::Error>()?.kind() {
    ///         io::ErrorKind::TimedOut => Some(StatusCode::GATEWAY_TIMEOUT.into_response()),
    ///         _ => None,
    ///     }
    /// });
    /// let mut router = Router::new().route("/", get(async |_: Inject<Database>| {})).layer(scopes);
    ///
    /// let response = router.call(Request::new(Body::empty())).await?;
    /// assert_eq!(response.status(), StatusCode::GATEWAY_TIMEOUT);
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    #[must_use]
    pub fn on_error(
        mut self,
        respond: impl Fn(&Error) -> Option<Response> + Send + Sync + 'static,
    ) -> Self {
        self.opener.on_error(Box::new(respond));
        self
    }

    /// Waits until every scope that this layer or its clones opened has closed, including the
    /// scope's async dispose hooks.
    ///
    /// A request whose client disconnected may still be rolling back when the server stops, so await
    /// this method before you close the container. That is not needed with [`Container::run`], which
    /// waits for the requests itself.
    ///
    /// # Examples
    ///
    /// ```
    /// use axum::{Router, body::Body, http::Request, routing::get};
    /// use container::axum::{Inject, ScopeLayer};
    /// use container::{Container, Outcome};
    /// use futures_util::FutureExt;
    /// use tower_service::Service;
    ///
    /// struct Transaction;
    ///
    /// # futures_executor::block_on(async {
    /// let (sender, outcomes) = std::sync::mpsc::channel();
    /// let mut services = Container::builder();
    /// services.register(|| Transaction).scoped().on_dispose_async_with(move |_, outcome| {
    ///     let sender = sender.clone();
    ///     async move { Ok(sender.send(outcome)?) }
    /// });
    /// let scopes = ScopeLayer::new(services.build()?);
    /// let slow_handler = |_: Inject<Transaction>| std::future::pending::<()>();
    /// let mut router = Router::new().route("/", get(slow_handler)).layer(scopes.clone());
    ///
    /// // Start a request and drop it, as the server does when a client disconnects.
    /// router.call(Request::new(Body::empty())).now_or_never();
    ///
    /// scopes.drained().await;
    /// assert_eq!(outcomes.try_recv(), Ok(Outcome::Dropped));
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    pub async fn drained(&self) {
        self.opener.drained().await;
    }
}

/// Creates a layer that opens each request's scope from a [`ScopeFactory`]. Once the factory's
/// container has been dropped or is shutting down, the layer responds to new requests with 503.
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

impl fmt::Debug for ScopeLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopeLayer").finish_non_exhaustive()
    }
}

/// The tower service that [`ScopeLayer`] creates. It runs each request of the inner service `S` in
/// a [`Scope`].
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
        let kind = request_kind(&head);
        let outer_layers = head.extensions.remove();
        let OpenedScope { extensions, to_close } =
            self.layer.opener.open(&head, kind, outer_layers);
        let handler = match extensions {
            Ok((scope, layers)) => {
                head.extensions.insert(scope);
                head.extensions.insert(layers);
                Ok(self.inner.call(Request::from_parts(head, body)))
            }
            Err(refusal) => Err(refusal),
        };

        Box::pin(async move {
            // Locals are dropped in reverse order. Declaring the scope's guard first means that, if
            // the client disconnects, the handler is dropped before the rollback starts.
            let mut to_close = to_close;
            let handled = match handler {
                Ok(handler) => {
                    // A router's future is large, so pin it here and do not move it again. It is
                    // dropped at the end of this block, before the scope closes.
                    let handler = pin!(handler);
                    let output = match &mut to_close {
                        Some(scope) => scope.run_handler(handler).await,
                        None => Ok(handler.await),
                    };
                    output.map(|result| result.map(IntoResponse::into_response))
                }
                Err(refusal) => Err(refusal),
            };
            let result = handled.unwrap_or_else(|refusal| Ok(error_response(refusal, kind)));

            // If an outer layer opened the scope, that layer also closes the scope.
            let Some(scope) = to_close else { return result };
            match result {
                Ok(response) => Ok(attach_scope(response, kind, scope).await),
                Err(error) => {
                    scope.close_as_failed().await;
                    Err(error)
                }
            }
        })
    }
}

/// Classifies a request by its method, HTTP version and content type. Those properties decide how the
/// response is sent. For example, the response to a `HEAD` request has no body.
fn request_kind(head: &Parts) -> RequestKind {
    let content_type = head.headers.get(CONTENT_TYPE).map(HeaderValue::as_bytes);
    let protocol = match head.version {
        Version::HTTP_10 => Protocol::Http10,
        Version::HTTP_2 | Version::HTTP_3 => Protocol::Http2OrLater,
        _ => Protocol::Http11,
    };
    RequestKind::new(head.method.as_str(), protocol, content_type)
}
