//! The axum extractor `Option<Inject<T>>`, and the use of a `Rejection` as an error value.

use std::error::Error as _;

use axum::body::Body;
use axum::http::Request;
use axum::{Router, routing::get};
use container::axum::{Inject, Rejection, ScopeLayer};
use futures_executor::block_on;
use http_body_util::BodyExt;
use tower::ServiceExt;

use crate::prelude::*;

/// The service that the handlers inject.
struct Port(u16);

/// Calls the router with `GET /`, and returns the status and body of the response.
fn fetch(router: Router) -> (u16, String) {
    block_on(async {
        let (head, body) = router.oneshot(Request::new(Body::empty())).await.unwrap().into_parts();
        let text = String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap();
        (head.status.as_u16(), text)
    })
}

/// Registers a `Port` whose constructor always fails.
fn register_invalid_port(services: &mut Builder) {
    services.try_register(|| "eighty".parse().map(Port));
}

fn register_async_port(services: &mut Builder) {
    services.register_async(async || anyhow::Ok(Port(80)));
}

#[test]
fn an_optional_service_is_none_if_absent_and_an_error_if_its_constructor_fails() {
    let fetch_with = |wire: fn(&mut Builder)| {
        let handler =
            async |port: Option<Inject<Port>>| format!("{:?}", port.map(|Inject(port)| port.0));
        fetch(Router::new().route("/", get(handler)).layer(ScopeLayer::new(build(wire))))
    };
    assert_eq!(fetch_with(|_| {}), (200, "None".into()));
    assert_eq!(fetch_with(Builder::optional_scope_input::<Port>), (200, "None".into()));
    assert_eq!(fetch_with(register_async_port), (200, "Some(80)".into()));
    assert_eq!(fetch_with(register_invalid_port), (500, "Internal Server Error".into()));
}

#[test]
fn a_rejection_is_an_error_that_says_what_went_wrong() {
    let handler = async |port: Result<Inject<Port>, Rejection>| {
        let rejection = port.unwrap_err();
        let cause = rejection.source().and_then(|source| source.downcast_ref::<container::Error>());
        let kind = cause.map(container::Error::kind);
        format!("{kind:?} {}", anyhow::Error::from(rejection))
    };
    let router = Router::new().route("/", get(handler));

    let (_, without_layer) = fetch(router.clone());
    says(&without_layer, &["None", "no scope", "ScopeLayer"]);

    let (_, with_layer) = fetch(router.layer(ScopeLayer::new(build(register_invalid_port))));
    says(&with_layer, &["Some(Failed)", "invalid digit"]);
}
