//! The custom error responses that an application chooses with `on_error`.

use std::fmt;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, Request, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use container::axum::{Inject, ScopeLayer};
use container::{Error, Scope};
use futures_executor::block_on;
use http_body_util::BodyExt;
use tower::ServiceExt;

use crate::prelude::*;

/// An application error that carries the status with which `on_error` should respond. Status 0
/// makes the HTTP tests' `on_error` return `None`.
#[derive(Debug)]
struct StatusError(u16);

impl fmt::Display for StatusError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "status {}", self.0)
    }
}

impl std::error::Error for StatusError {}

/// A scope input that says at which step a request fails, and with which status.
struct PlannedFailure {
    step: String,
    status: u16,
}

impl PlannedFailure {
    /// Returns an error if `step` is the step at which the request should fail.
    fn check(&self, step: &str) -> anyhow::Result<()> {
        if self.step == step { Err(StatusError(self.status).into()) } else { Ok(()) }
    }
}

/// A scoped service whose constructor is the step `inject`, and whose hook is the step `commit`.
struct Transaction {
    failure: Arc<PlannedFailure>,
}

impl Transaction {
    fn begin(failure: Arc<PlannedFailure>) -> anyhow::Result<Self> {
        failure.check("inject")?;
        Ok(Self { failure })
    }
}

fn app() -> Container {
    build(|services| {
        services.scope_input::<PlannedFailure>();
        services
            .try_register(Transaction::begin)
            .scoped()
            .on_dispose(|transaction| transaction.failure.check("commit"));
    })
}

/// Parses a query such as `commit=409` and provides it to the scope. This is the step `provide`.
fn provide(query: Option<&str>, scope: &Scope) -> anyhow::Result<()> {
    let (step, status) = query.unwrap().split_once('=').unwrap();
    let failure = PlannedFailure { step: step.into(), status: status.parse()? };
    failure.check("provide")?;
    Ok(scope.provide(Arc::new(failure))?)
}

/// Returns the status of the [`StatusError`] that caused `error`, unless that status is 0.
fn requested_status(error: &Error) -> Option<u16> {
    let StatusError(status) = *error.downcast_ref()?;
    if status == 0 { None } else { Some(status) }
}

fn respond(error: &Error) -> Option<Response> {
    Some(StatusCode::from_u16(requested_status(error)?).unwrap().into_response())
}

/// Returns the URIs to request, each with the status that the client should get.
fn cases() -> Vec<(String, u16)> {
    let statuses = [(409, 409), (503, 503), (0, 500), (200, 500), (303, 500), (103, 500)];
    let mut cases = Vec::new();
    for step in ["provide", "inject", "commit"] {
        for (requested, expected) in statuses {
            cases.push((format!("/?{step}={requested}"), expected));
        }
    }
    cases.push(("/?never=409".into(), 200));
    cases
}

fn layer(app: Container) -> ScopeLayer {
    ScopeLayer::new(app).on_request(|request, scope| provide(request.uri.query(), scope))
}

#[test]
fn axum_sends_the_custom_response_unless_the_status_means_success() {
    let app = app();
    let routes = || Router::new().route("/", get(async |_: Inject<Transaction>| {}));
    let single = routes().layer(layer(app.clone()).on_error(respond).on_error(|_| None));
    let nested = routes().layer(layer(app.clone()).on_error(respond)).layer(ScopeLayer::new(app));
    for (uri, status) in cases() {
        for router in [&single, &nested] {
            let request = Request::get(&uri).body(Body::empty()).unwrap();
            let response = block_on(router.clone().oneshot(request)).unwrap();
            assert_eq!(response.status(), status, "{uri}");
        }
    }
}

#[test]
fn actix_sends_the_custom_response_unless_the_status_means_success() {
    use actix_web::{App, HttpResponse, http, test, web};
    let scopes = container::actix::ScopeMiddleware::new(app())
        .on_request(|request, scope| provide(request.uri().query(), scope))
        .on_error(|error| {
            Some(HttpResponse::new(http::StatusCode::from_u16(requested_status(error)?).unwrap()))
        });
    actix_web::rt::System::new().block_on(async {
        let routes = App::new().route("/", web::get().to(|_: Inject<Transaction>| async { "" }));
        let service = test::init_service(routes.wrap(scopes)).await;
        for (uri, status) in cases() {
            let response =
                test::call_service(&service, test::TestRequest::get().uri(&uri).to_request());
            assert_eq!(response.await.status(), status, "{uri}");
        }
    });
}

#[test]
fn a_grpc_client_gets_the_custom_status_in_the_headers_or_the_trailers() {
    let handler = |_: Inject<Transaction>| async {
        let trailers = HeaderMap::from_iter([("grpc-status".parse().unwrap(), 0.into())]);
        let message = futures_util::stream::iter([anyhow::Ok(Bytes::from("message"))]);
        let body = Body::from_stream(message).with_trailers(async { Some(Ok(trailers)) });
        ([("content-type", "application/grpc")], Body::new(body))
    };
    let respond = |error: &Error| {
        let code = error.downcast_ref::<StatusError>()?.0;
        Some(tonic::Status::new(i32::from(code).into(), "mine").into_http())
    };
    let router = Router::new().route("/", get(handler)).layer(layer(app()).on_error(respond));
    let cases = [
        ("provide=10", "10"),
        ("inject=14", "14"),
        ("commit=6", "6"),
        ("provide=0", "13"),
        ("commit=0", "13"),
    ];
    for (query, status) in cases {
        let request = Request::get(format!("/?{query}")).header("content-type", "application/grpc");
        let request = request.body(Body::empty()).unwrap();
        let response = block_on(router.clone().oneshot(request)).unwrap();
        let (head, body) = response.into_parts();
        let body = block_on(body.collect()).unwrap();
        assert_eq!(body.trailers().unwrap_or(&head.headers)["grpc-status"], status, "{query}");
    }
}
