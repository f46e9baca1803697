//! `on_error`: the application's own responses.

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

/// An error that asks for this status.
#[derive(Debug)]
struct Answer(u16);

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "answer {}", self.0)
    }
}

impl std::error::Error for Answer {}

/// Where a request fails, and with which status.
struct Plan(String, u16);

impl Plan {
    fn at(&self, step: &str) -> anyhow::Result<()> {
        if self.0 == step { Err(Answer(self.1).into()) } else { Ok(()) }
    }
}

fn app() -> Container {
    build(|s| {
        s.scope_input::<Plan>();
        s.try_register(|plan: Arc<Plan>| plan.at("inject").map(|()| Holds(plan)))
            .scoped()
            .on_dispose(|it| it.0.at("commit"));
    })
}

fn provide(query: Option<&str>, scope: &Scope) -> anyhow::Result<()> {
    let (step, status) = query.unwrap().split_once('=').unwrap();
    let plan = Arc::new(Plan(step.into(), status.parse()?));
    plan.at("provide").and_then(|()| Ok(scope.provide(plan)?))
}

fn wanted(error: &Error) -> Option<u16> {
    error.downcast_ref::<Answer>().map(|it| it.0).filter(|&it| it != 0)
}

fn respond(error: &Error) -> Option<Response> {
    Some(StatusCode::from_u16(wanted(error)?).unwrap().into_response())
}

type Service = Inject<Holds<Arc<Plan>>>;

/// Each query, with the status that the client is to get.
fn cases() -> impl Iterator<Item = (String, u16)> {
    let statuses = [(409, 409), (503, 503), (0, 500), (200, 500), (303, 500), (103, 500)];
    let each = move |step| statuses.map(|(asked, got)| (format!("/?{step}={asked}"), got));
    ["provide", "inject", "commit"].into_iter().flat_map(each).chain([("/?never=409".into(), 200)])
}

fn layer(app: Container) -> ScopeLayer {
    ScopeLayer::new(app).on_request(|request, scope| provide(request.uri.query(), scope))
}

#[test]
fn axum_sends_the_custom_response_unless_the_status_means_success() {
    let app = app();
    let routes = || Router::new().route("/", get(|_: Service| async {}));
    let plain = routes().layer(layer(app.clone()).on_error(respond).on_error(|_| None));
    let nested = routes().layer(layer(app.clone()).on_error(respond)).layer(ScopeLayer::new(app));
    for (router, (uri, status)) in
        cases().flat_map(|it| [(plain.clone(), it.clone()), (nested.clone(), it)])
    {
        let response = block_on(router.oneshot(Request::get(&uri).body(Body::empty()).unwrap()));
        assert_eq!(response.unwrap().status(), status, "{uri}");
    }
}

#[test]
fn actix_sends_the_custom_response_unless_the_status_means_success() {
    use actix_web::{App, HttpResponse, http, test, web};
    let scopes = container::actix::ScopeMiddleware::new(app())
        .on_request(|request, scope| provide(request.uri().query(), scope))
        .on_error(|error| {
            Some(HttpResponse::new(http::StatusCode::from_u16(wanted(error)?).unwrap()))
        });
    actix_web::rt::System::new().block_on(async {
        let routes = App::new().route("/", web::get().to(|_: Service| async { "" }));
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
    let reply = |_: Service| async {
        let trailers = HeaderMap::from_iter([("grpc-status".parse().unwrap(), 0.into())]);
        let message = futures_util::stream::iter([anyhow::Ok(Bytes::from("message"))]);
        let body = Body::from_stream(message).with_trailers(async { Some(Ok(trailers)) });
        ([("content-type", "application/grpc")], Body::new(body))
    };
    let respond = |error: &Error| {
        let code = error.downcast_ref::<Answer>()?.0;
        Some(tonic::Status::new(i32::from(code).into(), "mine").into_http())
    };
    let router = Router::new().route("/", get(reply)).layer(layer(app()).on_error(respond));
    let cases = [
        ("provide=10", "10"),
        ("inject=14", "14"),
        ("commit=6", "6"),
        ("provide=0", "13"),
        ("commit=0", "13"),
    ];
    for (query, status) in cases {
        let request = Request::get(format!("/?{query}")).header("content-type", "application/grpc");
        let (head, body) = block_on(router.clone().oneshot(request.body(Body::empty()).unwrap()))
            .unwrap()
            .into_parts();
        let body = block_on(body.collect()).unwrap();
        assert_eq!(body.trailers().unwrap_or(&head.headers)["grpc-status"], status, "{query}");
    }
}
