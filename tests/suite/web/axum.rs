//! The axum layer.

use std::net::Ipv4Addr;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::http::{Request, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use container::Scope;
use container::axum::{Inject, ScopeLayer};
use futures_util::{FutureExt, StreamExt, stream};
use http_body_util::BodyExt;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::Notify;
use tower::ServiceExt;

use crate::prelude::*;

struct Transaction;

struct Site {
    router: Router,
    scopes: ScopeLayer,
    log: Log,
    entered: Arc<Notify>,
}

fn streamed(scope: Scope) -> Body {
    Body::from_stream(stream::iter(0..2).then(move |_| {
        let scope = scope.clone();
        tokio::task::yield_now()
            .map(move |()| scope.resolve::<String>().map(|path| path.to_string()))
    }))
}

/// The transaction's commit fails if the request has a query.
fn site() -> Site {
    let (log, entered) = (Log::default(), Arc::new(Notify::new()));
    let (seen, notify) = (log.clone(), entered.clone());
    let app = build(|s| {
        s.scope_input::<String>();
        s.scope_input::<bool>();
        s.register(|| Transaction).scoped();
        s.register(Holds::<Arc<bool>>).scoped().on_dispose_async_with(move |doomed, outcome| {
            let seen = seen.clone();
            tokio::task::yield_now().map(move |()| {
                seen.push(format!("{outcome:?}"));
                if *doomed.0 { anyhow::bail!("commit failed") } else { Ok(()) }
            })
        });
    });
    let scopes = ScopeLayer::new(app)
        .on_request(|request, scope| {
            scope.provide(Arc::new(request.uri.query().is_some()))?;
            Ok(scope.resolve::<Holds<Arc<bool>>>().map(drop)?)
        })
        .on_request(|request, scope| {
            anyhow::ensure!(request.uri.path() != "/unprovided", "secret reason");
            Ok(scope.provide(Arc::new(request.uri.path().to_owned()))?)
        });
    let router = Router::new()
        .route(
            "/ok",
            get(|path: Inject<String>, _: Inject<Transaction>| async move { path.to_string() }),
        )
        .route("/empty", get(|| async {}))
        .route("/refused", get(|| async { StatusCode::BAD_REQUEST }))
        .route("/unresolved", get(|_: Inject<A>| async {}))
        .route("/unprovided", get(|| async {}))
        .route("/panic", get(async || -> String { panic!("in a handler") }))
        .route("/hang", get(move || (notify.notify_one(), std::future::pending::<()>()).1))
        .route("/stream", get(|scope: Scope| async { streamed(scope) }))
        .route(
            "/sized",
            get(|scope: Scope| async {
                ([("content-length", "12")], streamed(scope)).into_response()
            }),
        )
        .route(
            "/unmodified",
            get(|scope: Scope| async { (StatusCode::NOT_MODIFIED, streamed(scope)) }),
        )
        .route(
            "/torn",
            get(|| async { Body::from_stream(stream::iter([Ok("a"), Err(std::fmt::Error)])) }),
        )
        .route(
            "/endless",
            get(|| async {
                Body::from_stream(stream::iter([anyhow::Ok("a")]).chain(stream::pending()))
            }),
        )
        .layer(scopes.clone());
    Site { router, scopes, log, entered }
}

impl Site {
    async fn call(&self, method: &str, uri: &str) -> Response {
        self.router
            .clone()
            .oneshot(Request::builder().method(method).uri(uri).body(Body::empty()).unwrap())
            .await
            .unwrap()
    }

    async fn outcomes(&self) -> Vec<String> {
        tokio::time::timeout(Duration::from_secs(60), self.scopes.drained())
            .await
            .expect("a scope stayed open");
        self.log.take()
    }

    async fn connect(&self, uri: &str) -> tokio::net::TcpStream {
        let listener = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let mut client =
            tokio::net::TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        tokio::spawn(axum::serve(listener, self.router.clone()).into_future());
        client
            .write_all(
                format!("GET {uri} HTTP/1.1\r\nhost: test\r\nconnection: close\r\n\r\n").as_bytes(),
            )
            .await
            .unwrap();
        client
    }
}

async fn text(response: Response) -> Result<Bytes, axum::Error> {
    Ok(response.into_body().collect().await?.to_bytes())
}

#[tokio::test]
async fn the_scope_closes_once_before_a_complete_response_is_sent() {
    let site = site();
    let hidden = "Internal Server Error";
    for (method, uri, status, body, outcome) in [
        ("GET", "/ok", 200, Some("/ok"), "Success"),
        ("GET", "/empty", 200, Some(""), "Success"),
        ("GET", "/refused", 400, Some(""), "Failed"),
        ("GET", "/refused?doomed", 400, Some(""), "Failed"),
        ("GET", "/ok?doomed", 500, Some(hidden), "Success"),
        ("GET", "/empty?doomed", 500, Some(hidden), "Success"),
        ("GET", "/unresolved", 500, Some(hidden), "Failed"),
        ("GET", "/unprovided", 500, Some(hidden), "Failed"),
        ("HEAD", "/stream", 200, None, "Success"),
        ("GET", "/unmodified", 304, None, "Success"),
    ] {
        let response = site.call(method, uri).await;
        assert_eq!(
            (response.status().as_u16(), site.log.take()),
            (status, vec![outcome.into()]),
            "{uri}"
        );
        if let Some(body) = body {
            assert_eq!(text(response).await.unwrap(), body, "{uri}");
        }
        assert!(site.outcomes().await.is_empty());
    }
}

#[tokio::test]
async fn the_scope_stays_open_until_a_streamed_body_ends() {
    let site = site();
    let response = site.call("GET", "/stream").await;
    assert!(site.log.take().is_empty());
    assert_eq!(text(response).await.unwrap(), "/stream/stream");
    assert_eq!(site.log.take(), ["Success"]);

    text(site.call("GET", "/torn").await).await.unwrap_err();
    assert_eq!(site.outcomes().await, ["Failed"]);
}

#[tokio::test]
async fn a_failed_commit_never_looks_like_a_complete_stream() {
    let site = site();
    for (uri, end) in
        [("/stream", "\r\n0\r\n\r\n"), ("/sized", "/sized/sized"), ("/ok", "\r\n\r\n/ok")]
    {
        for query in ["", "?doomed"] {
            let mut received = String::new();
            drop(site.connect(&format!("{uri}{query}")).await.read_to_string(&mut received).await);
            assert_eq!(received.ends_with(end), query.is_empty(), "{received}");
            assert_eq!(site.outcomes().await, ["Success"]);
        }
    }
}

#[tokio::test]
async fn a_panic_closes_the_scope() {
    let site = site();
    assert_eq!(site.connect("/panic").await.read(&mut [0]).await.unwrap_or(0), 0);
    assert_eq!(site.outcomes().await, ["Panicked"]);
}

#[tokio::test]
async fn a_client_that_disconnects_closes_the_scope() {
    let site = site();
    let client = site.connect("/hang").await;
    site.entered.notified().await;
    assert!(site.scopes.drained().now_or_never().is_none());
    drop(client);
    assert_eq!(site.outcomes().await, ["Dropped"]);

    site.connect("/endless").await.read_u8().await.unwrap();
    assert_eq!(site.outcomes().await, ["Dropped"]);
}

#[tokio::test]
async fn a_disconnect_cannot_cancel_a_commit() {
    let site = site();
    assert!(site.call("GET", "/ok").now_or_never().is_none());
    assert_eq!(site.outcomes().await, ["Success"]);
}

#[tokio::test]
async fn a_run_waits_for_the_requests_of_a_layer_that_was_made_from_a_scope_factory() {
    let app = build(|s| _ = s.register(|| A).singleton());
    let (entered, release) = (Arc::new(Notify::new()), Arc::new(Notify::new()));
    let handler = {
        let (entered, release) = (entered.clone(), release.clone());
        async move |scope: Scope| {
            entered.notify_one();
            release.notified().await;
            scope.resolve::<A>().unwrap();
        }
    };
    let scopes = ScopeLayer::from(app.get::<ScopeFactory>().unwrap());
    let router = Router::new().route("/", get(handler)).layer(scopes);
    let call =
        || router.clone().oneshot(Request::new(Body::empty())).map(|it| it.unwrap().status());

    let request = tokio::spawn(call());
    entered.notified().await;
    let mut run = app.run(async {});
    assert!((&mut run).now_or_never().is_none());
    release.notify_one();
    run.await.unwrap();
    assert_eq!([request.await.unwrap().as_u16(), call().await.as_u16()], [200, 503]);
}
