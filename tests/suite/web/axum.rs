//! When the axum layer closes a request's scope, and with which outcome.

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
use tokio::net::TcpStream;
use tokio::sync::Notify;
use tower::ServiceExt;

use crate::prelude::*;
use crate::support::site::{CommitFails, RequestPath, spawn_axum_server};

/// A scoped service that has no dispose hook.
struct Cart;

/// A scoped service whose async dispose hook logs the request's outcome.
struct Transaction(Arc<CommitFails>);

/// An axum router behind a scope layer, with the means to observe its requests.
struct Site {
    router: Router,
    scopes: ScopeLayer,
    /// The outcome with which each transaction was closed.
    log: Log,
    /// Notified when a request reaches the handler of `/hang`.
    entered: Arc<Notify>,
}

/// Returns a body that streams the request's path twice, resolving the path from the scope each time.
fn streamed(scope: Scope) -> Body {
    Body::from_stream(stream::iter(0..2).then(move |_| {
        let scope = scope.clone();
        async move {
            tokio::task::yield_now().await;
            scope.resolve::<RequestPath>().map(|path| path.0.clone())
        }
    }))
}

/// Builds the site. A request's commit fails if the request's URI has a query.
fn site() -> Site {
    let log = Log::default();
    let app = build(|services| {
        let log = log.clone();
        services.scope_input::<RequestPath>();
        services.scope_input::<CommitFails>();
        services.register(|| Cart).scoped();
        services.register(Transaction).scoped().on_dispose_async_with(
            move |transaction, outcome| {
                let log = log.clone();
                async move {
                    tokio::task::yield_now().await;
                    log.push(format!("{outcome:?}"));
                    let CommitFails(commit_fails) = *transaction.0;
                    anyhow::ensure!(!commit_fails, "commit failed");
                    Ok(())
                }
            },
        );
    });
    let scopes = ScopeLayer::new(app)
        .on_request(|request, scope| {
            scope.provide(Arc::new(CommitFails(request.uri.query().is_some())))?;
            scope.resolve::<Transaction>()?;
            Ok(())
        })
        .on_request(|request, scope| {
            anyhow::ensure!(request.uri.path() != "/unprovided", "secret reason");
            Ok(scope.provide(Arc::new(RequestPath(request.uri.path().to_owned())))?)
        });
    let entered = Arc::new(Notify::new());
    let hang = {
        let entered = entered.clone();
        move || {
            entered.notify_one();
            std::future::pending::<()>()
        }
    };
    let router = Router::new()
        .route("/ok", get(async |path: Inject<RequestPath>, _: Inject<Cart>| path.0.0.clone()))
        .route("/empty", get(|| async {}))
        .route("/refused", get(|| async { StatusCode::BAD_REQUEST }))
        .route("/unresolved", get(|_: Inject<A>| async {}))
        .route("/unprovided", get(|| async {}))
        .route("/panic", get(async || -> String { panic!("in a handler") }))
        .route("/hang", get(hang))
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
            "/failing-stream",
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
    /// Calls the router directly, without a server.
    async fn call(&self, method: &str, uri: &str) -> Response {
        let request = Request::builder().method(method).uri(uri).body(Body::empty()).unwrap();
        self.router.clone().oneshot(request).await.unwrap()
    }

    /// Waits until every request's scope has closed, and returns the outcomes logged since the log
    /// was last read.
    async fn outcomes(&self) -> Vec<String> {
        tokio::time::timeout(Duration::from_secs(60), self.scopes.drained())
            .await
            .expect("a scope stayed open");
        self.log.take()
    }

    /// Serves the router on loopback, sends a `GET` request, and returns the client's connection.
    async fn connect(&self, uri: &str) -> TcpStream {
        let address = spawn_axum_server(self.router.clone());
        let mut client = TcpStream::connect(address).await.unwrap();
        let request = format!("GET {uri} HTTP/1.1\r\nhost: test\r\nconnection: close\r\n\r\n");
        client.write_all(request.as_bytes()).await.unwrap();
        client
    }
}

async fn read_body(response: Response) -> Result<Bytes, axum::Error> {
    Ok(response.into_body().collect().await?.to_bytes())
}

#[tokio::test]
async fn the_scope_closes_once_before_a_complete_response_is_sent() {
    let site = site();
    let generic_error = "Internal Server Error";
    for (method, uri, status, body, outcome) in [
        ("GET", "/ok", 200, Some("/ok"), "Success"),
        ("GET", "/empty", 200, Some(""), "Success"),
        ("GET", "/refused", 400, Some(""), "Failed"),
        ("GET", "/refused?fail-commit", 400, Some(""), "Failed"),
        ("GET", "/ok?fail-commit", 500, Some(generic_error), "Success"),
        ("GET", "/empty?fail-commit", 500, Some(generic_error), "Success"),
        ("GET", "/unresolved", 500, Some(generic_error), "Failed"),
        ("GET", "/unprovided", 500, Some(generic_error), "Failed"),
        ("HEAD", "/stream", 200, None, "Success"),
        ("GET", "/unmodified", 304, None, "Success"),
    ] {
        let response = site.call(method, uri).await;
        assert_eq!(response.status(), status, "{uri}");
        assert_eq!(site.log.take(), [outcome], "{uri}");
        if let Some(body) = body {
            assert_eq!(read_body(response).await.unwrap(), body, "{uri}");
        }
        assert!(site.outcomes().await.is_empty());
    }
}

#[tokio::test]
async fn the_scope_stays_open_until_a_streamed_body_ends() {
    let site = site();
    let response = site.call("GET", "/stream").await;
    assert!(site.log.take().is_empty());
    assert_eq!(read_body(response).await.unwrap(), "/stream/stream");
    assert_eq!(site.log.take(), ["Success"]);

    read_body(site.call("GET", "/failing-stream").await).await.unwrap_err();
    assert_eq!(site.outcomes().await, ["Failed"]);
}

#[tokio::test]
async fn a_failed_commit_never_looks_like_a_complete_stream() {
    let site = site();
    for (uri, end) in
        [("/stream", "\r\n0\r\n\r\n"), ("/sized", "/sized/sized"), ("/ok", "\r\n\r\n/ok")]
    {
        for query in ["", "?fail-commit"] {
            let mut received = String::new();
            let mut client = site.connect(&format!("{uri}{query}")).await;
            // A failed commit may break the connection. Only the bytes that arrived matter.
            _ = client.read_to_string(&mut received).await;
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
    // The first poll reaches the commit's await point, and then the request is dropped.
    assert!(site.call("GET", "/ok").now_or_never().is_none());
    assert_eq!(site.outcomes().await, ["Success"]);
}

#[tokio::test]
async fn a_run_waits_for_the_requests_of_a_layer_that_was_made_from_a_scope_factory() {
    let app = build(|services| {
        services.register(|| A).singleton();
    });
    let entered = Arc::new(Notify::new());
    let release = Arc::new(Notify::new());
    let handler = {
        let entered = entered.clone();
        let release = release.clone();
        async move |scope: Scope| {
            entered.notify_one();
            release.notified().await;
            scope.resolve::<A>().unwrap();
        }
    };
    let scopes = ScopeLayer::from(app.get::<ScopeFactory>().unwrap());
    let router = Router::new().route("/", get(handler)).layer(scopes);
    let call = || {
        router
            .clone()
            .oneshot(Request::new(Body::empty()))
            .map(|response| response.unwrap().status())
    };

    let request = tokio::spawn(call());
    entered.notified().await;
    let mut run = app.run(async {});
    assert!((&mut run).now_or_never().is_none());
    release.notify_one();
    run.await.unwrap();
    assert_eq!(request.await.unwrap(), 200);
    assert_eq!(call().await, 503);
}
