//! This module defines `ScopeMiddleware`, which gives each actix-web request its own scope. The
//! middleware wraps an application's service in a `ScopeService`, which opens and closes those
//! scopes.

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
use crate::web::{OpenedScope, Protocol, Refusal, RequestKind, ScopeOpener};
use crate::{Container, Error, Scope, ScopeFactory};

/// An actix-web middleware that opens a [`Scope`] for each request, and closes the scope before the
/// client has the complete response.
///
/// Create the middleware once, and give a clone to each worker's `App`. The
/// [module's documentation](super) has an example, and lists the outcome that the scope's dispose
/// hooks get for each way that a request can end.
#[derive(Clone)]
pub struct ScopeMiddleware {
    opener: ScopeOpener<HttpRequest>,
}

impl ScopeMiddleware {
    /// Creates a middleware that opens a scope of `container` for each request.
    ///
    /// If the server is itself a service in the container, its constructor cannot take the `Container`
    /// as a dependency. Take a [`ScopeFactory`] instead, and pass it to `ScopeMiddleware::from`.
    ///
    /// # Examples
    ///
    /// ```
    /// use actix_web::test::{TestRequest, call_and_read_body, init_service};
    /// use actix_web::{App, web};
    /// use container::Container;
    /// use container::actix::{Inject, ScopeMiddleware};
    ///
    /// struct Greeter {
    ///     greeting: &'static str,
    /// }
    ///
    /// async fn greet(greeter: Inject<Greeter>) -> &'static str {
    ///     greeter.greeting
    /// }
    ///
    /// # actix_web::rt::System::new().block_on(async {
    /// let mut services = Container::builder();
    /// services.register(|| Greeter { greeting: "hello" }).scoped();
    /// let scopes = ScopeMiddleware::new(services.build()?);
    /// let app = init_service(App::new().route("/", web::to(greet)).wrap(scopes)).await;
    ///
    /// assert_eq!(call_and_read_body(&app, TestRequest::get().to_request()).await, "hello");
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    pub fn new(container: Container) -> Self {
        ScopeFactory::from_container(container).into()
    }

    /// Adds a function that runs before each request's handler, to [provide](Scope::provide) values
    /// from the request to the request's scope.
    ///
    /// The functions run in the order they were added. If a function fails, the handler is not
    /// called and the client gets a 500. Another middleware inside this one can extract the `Scope`
    /// and provide more values.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// use actix_web::test::{TestRequest, call_and_read_body, init_service};
    /// use actix_web::{App, web};
    /// use container::Container;
    /// use container::actix::{Inject, ScopeMiddleware};
    ///
    /// struct Tenant {
    ///     name: String,
    /// }
    ///
    /// # actix_web::rt::System::new().block_on(async {
    /// let mut services = Container::builder();
    /// services.scope_input::<Tenant>();
    /// let scopes = ScopeMiddleware::new(services.build()?).on_request(|request, scope| {
    ///     let name = request.query_string().to_owned();
    ///     Ok(scope.provide(Arc::new(Tenant { name }))?)
    /// });
    /// let show_tenant = async |tenant: Inject<Tenant>| tenant.name.clone();
    /// let app = init_service(App::new().route("/", web::to(show_tenant)).wrap(scopes)).await;
    ///
    /// let request = TestRequest::with_uri("/?acme").to_request();
    /// assert_eq!(call_and_read_body(&app, request).await, "acme");
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    #[must_use]
    pub fn on_request(
        mut self,
        provide: impl Fn(&HttpRequest, &Scope) -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.opener.on_request(Arc::new(provide));
        self
    }

    /// Adds a function that turns an error into a custom response. The function is called when an
    /// `Inject` parameter cannot be resolved, an `on_request` function fails, or a dispose hook
    /// such as a commit fails.
    ///
    /// Use [`Error::downcast_ref`] to get the error that your own code returned. The function can
    /// only replace a response whose headers have not been sent yet.
    ///
    /// The functions are tried from the last added to the first, until a function returns `Some`.
    /// If several `ScopeMiddleware`s are nested, the innermost middleware's functions are tried
    /// first. The client gets a 500 without details if every function returns `None`, or if the
    /// returned response has a status that means success.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::io;
    ///
    /// use actix_web::test::{TestRequest, call_service, init_service};
    /// use actix_web::{App, HttpResponse, web};
    /// use container::Container;
    /// use container::actix::{Inject, ScopeMiddleware};
    ///
    /// struct Database;
    ///
    /// fn connect() -> io::Result<Database> {
    ///     Err(io::ErrorKind::TimedOut.into())
    /// }
    ///
    /// # actix_web::rt::System::new().block_on(async {
    /// let mut services = Container::builder();
    /// services.try_register(connect).scoped();
    /// let scopes = ScopeMiddleware::new(services.build()?).on_error(|error| {
    ///     match error.downcast_ref::<io::Error>()?.kind() {
    ///         io::ErrorKind::TimedOut => Some(HttpResponse::GatewayTimeout().finish()),
    ///         _ => None,
    ///     }
    /// });
    /// let handler = async |_: Inject<Database>| "connected";
    /// let app = init_service(App::new().route("/", web::to(handler)).wrap(scopes)).await;
    ///
    /// let response = call_service(&app, TestRequest::get().to_request()).await;
    /// assert_eq!(response.status(), 504);
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    #[must_use]
    pub fn on_error(
        mut self,
        respond: impl Fn(&Error) -> Option<HttpResponse> + Send + Sync + 'static,
    ) -> Self {
        self.opener.on_error(Box::new(respond));
        self
    }

    /// Waits until every scope that this middleware or its clones opened has closed, and its async
    /// dispose hooks have finished.
    ///
    /// To shut down, pause the server, await this method, and only then stop the server. Stopping
    /// the server shuts down the async runtimes of its worker threads, and an unfinished dispose
    /// hook may still need its runtime.
    ///
    /// # Examples
    ///
    /// ```
    /// use actix_web::test::{TestRequest, call_service, init_service};
    /// use actix_web::{App, web};
    /// use container::actix::{Inject, ScopeMiddleware};
    /// use container::{Container, Outcome};
    /// use futures_util::FutureExt;
    ///
    /// struct Transaction;
    ///
    /// # actix_web::rt::System::new().block_on(async {
    /// let (sender, outcomes) = std::sync::mpsc::channel();
    /// let mut services = Container::builder();
    /// services.register(|| Transaction).scoped().on_dispose_async_with(move |_, outcome| {
    ///     let sender = sender.clone();
    ///     async move { Ok(sender.send(outcome)?) }
    /// });
    /// let scopes = ScopeMiddleware::new(services.build()?);
    /// let slow_handler = |_: Inject<Transaction>| std::future::pending::<String>();
    /// let app = App::new().route("/", web::to(slow_handler)).wrap(scopes.clone());
    /// let app = init_service(app).await;
    ///
    /// // Start a request and drop it, as the server does when a client disconnects.
    /// call_service(&app, TestRequest::get().to_request()).now_or_never();
    ///
    /// scopes.drained().await;
    /// assert_eq!(outcomes.try_recv(), Ok(Outcome::Dropped));
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    pub async fn drained(&self) {
        self.opener.drained().await;
    }
}

/// Creates a middleware that opens each request's scope from a [`ScopeFactory`]. Once the factory's
/// container has been dropped or is shutting down, the middleware responds to new requests with 503.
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

impl fmt::Debug for ScopeMiddleware {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScopeMiddleware").finish_non_exhaustive()
    }
}

/// The actix-web service that [`ScopeMiddleware`] creates. It runs each request of the inner service
/// `S` in a [`Scope`]. Users never name this type, so it is not exported.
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
        let kind = request_kind(&request);
        let outer_layers = request.extensions_mut().remove();
        let OpenedScope { extensions, to_close } =
            self.middleware.opener.open(request.request(), kind, outer_layers);
        let mut outer_scope = None;
        let handler = match extensions {
            Ok((scope, layers)) => {
                outer_scope = request.extensions_mut().insert(scope);
                request.extensions_mut().insert(layers);
                Ok(self.inner.call(request))
            }
            Err(refusal) => Err(request.into_response(error_response(refusal, kind))),
        };

        Box::pin(async move {
            // Locals are dropped in reverse order. Declaring the scope's guard first means that, if
            // the client disconnects, the handler is dropped before the rollback starts.
            let mut to_close = to_close;
            let result = match handler {
                Ok(handler) => {
                    // The handler's future is dropped at the end of this block, before the scope
                    // closes.
                    let handler =
                        pin!(async { handler.await.map(ServiceResponse::map_into_boxed_body) });
                    let output = match &mut to_close {
                        Some(scope) => scope.run_handler(handler).await,
                        None => Ok(handler.await),
                    };
                    output.unwrap_or_else(|refusal| Ok(cancellation_response(refusal, kind)))
                }
                Err(refusal_response) => Ok(refusal_response),
            };

            // An outer middleware sees the request again through the response, and must find its
            // own scope there, which may belong to another container.
            if let (Ok(response), Some(scope)) = (&result, outer_scope) {
                response.request().extensions_mut().insert(scope);
            }

            // If an outer middleware opened the scope, that middleware also closes the scope.
            let Some(scope) = to_close else { return result };
            match result {
                Ok(response) => {
                    let (request, response) = response.into_parts();
                    let response = attach_scope(response, kind, scope).await;
                    Ok(ServiceResponse::new(request, response))
                }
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
fn request_kind(request: &ServiceRequest) -> RequestKind {
    let content_type = request.headers().get(CONTENT_TYPE).map(HeaderValue::as_bytes);
    let protocol = match request.version() {
        Version::HTTP_10 => Protocol::Http10,
        Version::HTTP_2 | Version::HTTP_3 => Protocol::Http2OrLater,
        _ => Protocol::Http11,
    };
    RequestKind::new(request.method().as_str(), protocol, content_type)
}

/// Builds the error response for a request whose handler was cancelled.
fn cancellation_response(refusal: Refusal, kind: RequestKind) -> ServiceResponse {
    // A `ServiceResponse` needs an `HttpRequest`, but the cancelled handler owns the real request.
    // The middleware cannot keep a clone, because the router panics unless it has the only
    // reference. It cannot return an error either, because the inner service's error may be of any
    // type. `TestRequest` is actix-web's only public way to create a request.
    TestRequest::default().to_srv_response(error_response(refusal, kind))
}
