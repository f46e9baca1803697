//! axum's `Option<Inject<T>>`, and its rejection as an error.

use std::error::Error as _;

use axum::body::Body;
use axum::http::Request;
use axum::{Router, routing::get};
use container::axum::{Inject, Rejection, ScopeLayer};
use futures_executor::block_on;
use http_body_util::BodyExt;
use tower::ServiceExt;

use crate::prelude::*;

fn ask(router: Router) -> (u16, String) {
    block_on(async {
        let (head, body) = router.oneshot(Request::new(Body::empty())).await.unwrap().into_parts();
        let text = String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap();
        (head.status.as_u16(), text)
    })
}

fn broken(services: &mut Builder) {
    services.try_register(|| "eighty".parse::<u16>());
}

#[test]
fn an_optional_service_is_none_if_absent_and_an_error_if_its_constructor_fails() {
    let answer = |wire: fn(&mut Builder)| {
        let handler = async |port: Option<Inject<u16>>| format!("{:?}", port.map(|it| *it));
        ask(Router::new().route("/", get(handler)).layer(ScopeLayer::new(build(wire))))
    };
    assert_eq!(answer(|_| {}), (200, "None".into()));
    assert_eq!(answer(Builder::optional_scope_input::<u16>), (200, "None".into()));
    assert_eq!(
        answer(|s| _ = s.register_async(async || anyhow::Ok(80_u16))),
        (200, "Some(80)".into())
    );
    assert_eq!(answer(broken), (500, "Internal Server Error".into()));
}

#[test]
fn a_rejection_is_an_error_that_says_what_went_wrong() {
    let handler = async |port: Result<Inject<u16>, Rejection>| {
        let rejection = port.unwrap_err();
        let cause = rejection.source().and_then(|it| it.downcast_ref::<container::Error>());
        let kind = cause.map(container::Error::kind);
        format!("{kind:?} {}", anyhow::Error::from(rejection))
    };
    let router = Router::new().route("/", get(handler));
    says(&ask(router.clone()).1, &["None", "no scope", "ScopeLayer"]);
    says(&ask(router.layer(ScopeLayer::new(build(broken)))).1, &["Some(Failed)", "invalid digit"]);
}
