//! The axum layer in combination with other scope layers, a timeout and a WebSocket upgrade.

use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::ws::{Message, WebSocketUpgrade};
use axum::http::{Request, StatusCode};
use axum::routing::get;
use container::Scope;
use container::axum::{Inject, ScopeLayer};
use futures_util::{FutureExt, StreamExt, stream};
use http_body_util::BodyExt;
use tower::ServiceExt;
use tower_http::timeout::TimeoutLayer;

use crate::prelude::*;
use crate::support::site::{RequestPath, Site, Transaction, begin_request, spawn_axum_server};

/// Calls the router with `GET /`, and returns the status of the response.
async fn status_of(router: Router) -> u16 {
    router.oneshot(Request::new(Body::empty())).await.unwrap().status().as_u16()
}

#[tokio::test]
async fn on_request_runs_once_when_a_request_passes_two_clones_of_a_layer() {
    let site = Site::new();
    let calls = Counter::default();
    let counter = calls.clone();
    let scopes = site.layer().on_request(move |_, _| {
        counter.bump();
        Ok(())
    });
    let router = Router::new().route("/", get(async || {})).layer(scopes.clone()).layer(scopes);
    assert_eq!(status_of(router).await, 200);
    assert_eq!(calls.get(), 1);
    assert_eq!(site.log.take(), ["Success"]);
}

#[tokio::test]
async fn an_inner_layer_can_fail_the_request_after_repeating_an_input() {
    let site = Site::new();
    let inner = site.layer().on_request(|_, scope| {
        scope.provide(Arc::new(RequestPath("inner".into())))?;
        // The value that the outer layer provided is kept.
        assert_eq!(scope.resolve::<RequestPath>()?.0, "/");
        anyhow::bail!("not allowed")
    });
    let router = Router::new().route("/", get(async || {})).layer(inner).layer(site.layer());
    assert_eq!(status_of(router).await, 500);
    assert_eq!(site.log.take(), ["Failed"]);
}

#[tokio::test]
async fn an_inner_layer_joins_the_scope_of_its_own_container() {
    let site = Site::new();
    let other = Site::new();
    let from_factory = ScopeLayer::from(site.app.get::<ScopeFactory>().unwrap());
    let router = Router::new()
        .route("/", get(async |scope: Scope, _: Inject<Transaction>| scope.mark_failed()))
        .layer(from_factory)
        .layer(other.layer())
        .layer(site.layer());
    assert_eq!(status_of(router).await, 200);
    assert_eq!(site.log.take(), ["Failed"]);
    assert_eq!(other.log.take(), ["Success"]);
}

#[tokio::test]
async fn an_inner_layer_is_drained_only_when_the_outer_layer_has_closed_the_scope() {
    let site = Site::new();
    let inner = ScopeLayer::new(site.app.clone());
    let handler = async || Body::from_stream(stream::iter([anyhow::Ok("a")]));
    let router = Router::new().route("/", get(handler)).layer(inner.clone()).layer(site.layer());
    let response = router.oneshot(Request::new(Body::empty())).await.unwrap();
    assert!(inner.drained().now_or_never().is_none());
    response.into_body().collect().await.unwrap();
    assert!(inner.drained().now_or_never().is_some());
}

#[tokio::test]
async fn a_body_in_memory_that_is_shorter_than_its_content_length_becomes_a_500() {
    for text in ["", "abc"] {
        let site = Site::new();
        let handler = async move || ([("content-length", "9")], text);
        let router = Router::new().route("/", get(handler)).layer(site.layer());
        assert_eq!(status_of(router).await, 500);
        assert_eq!(site.log.take(), ["Failed"]);
    }
}

#[tokio::test]
async fn server_sent_events_are_not_buffered_for_an_http_1_0_client() {
    let site = Site::new();
    let events = || Body::from_stream(stream::pending::<anyhow::Result<String>>());
    let handler = async move || ([("content-type", "text/event-stream")], events());
    let router = Router::new().route("/", get(handler)).layer(site.layer());
    let request = Request::builder().version(axum::http::Version::HTTP_10).body(Body::empty());
    assert!(router.oneshot(request.unwrap()).now_or_never().is_some());
}

#[tokio::test(start_paused = true)]
async fn only_a_timeout_inside_the_layer_agrees_with_the_commit() {
    let site = Site::new();
    let scopes = site.layer();
    // The site's dispose hook takes 2 ms, so this timeout can expire during a commit.
    let timeout =
        TimeoutLayer::with_status_code(StatusCode::REQUEST_TIMEOUT, Duration::from_millis(1));
    let quick = Router::new().route("/", get(async || {}));
    let slow = Router::new().route("/", get(std::future::pending::<()>));
    for (router, status, outcome) in [
        (quick.clone().layer(timeout).layer(scopes.clone()), 200, "Success"),
        (slow.clone().layer(timeout).layer(scopes.clone()), 408, "Failed"),
        (slow.layer(scopes.clone()).layer(timeout), 408, "Dropped"),
        // With the timeout outside, the client gets a 408 although the commit succeeds. The manual
        // warns of this order of layers.
        (quick.layer(scopes.clone()).layer(timeout), 408, "Success"),
    ] {
        assert_eq!(status_of(router).await, status);
        scopes.drained().await;
        assert_eq!(site.log.take(), [outcome]);
    }
}

#[tokio::test]
async fn a_websocket_outlives_its_scope_and_runs_units_of_work_instead() {
    let site = Site::new();
    let handler = async |scope: Scope, upgrade: WebSocketUpgrade| {
        let units = scope.get::<ScopeFactory>().unwrap();
        upgrade.on_upgrade(async move |mut socket| {
            let kind = scope.resolve::<Transaction>().err().map(|error| error.kind());
            let unit =
                units.open().unwrap().run_async(async |scope| begin_request(&scope, "/", false));
            unit.await.unwrap();
            socket.send(Message::text(format!("{kind:?}"))).await.unwrap();
        })
    };
    let router = Router::new().route("/", get(handler)).layer(site.layer());
    let address = format!("ws://{}/", spawn_axum_server(router));

    let (mut client, _) = tokio_tungstenite::connect_async(address).await.unwrap();
    assert_eq!(client.next().await.unwrap().unwrap().to_text().unwrap(), "Some(Closed)");
    assert_eq!(site.log.take(), ["Success", "Success"]);
}
