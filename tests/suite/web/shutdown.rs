//! Requests that are cancelled, or that are still running when the application shuts down.

use std::future::pending;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::http::{Request, StatusCode};
use axum::routing::get;
use container::axum::{Inject, ScopeLayer};
use futures_executor::block_on;
use futures_util::future::join;
use futures_util::{FutureExt, stream};
use http_body_util::BodyExt;
use tower::ServiceExt;

use crate::prelude::*;
use crate::support::transactions::{Transaction, briefly, with_pool_of_one};

/// The grace period of the shutdowns in these tests, which is short enough to wait out.
const GRACE: Duration = Duration::from_millis(20);

/// A router whose requests each take the only connection of a pool.
struct Site {
    app: Container,
    router: Router,
    layer: ScopeLayer,
    /// The outcome of each transaction, followed by `"pool closed"` when the container closes.
    log: Log,
}

impl Site {
    fn new() -> Self {
        let log = Log::default();
        let app = build(|services| with_pool_of_one(services, &log, briefly));
        let layer = ScopeLayer::new(app.clone());
        let endless = || Body::from_stream(stream::pending::<anyhow::Result<String>>());
        let early_hints = StatusCode::from_u16(103).unwrap();
        let router = Router::new()
            .route("/ok", get(async |_: Inject<Transaction>| {}))
            .route("/hang", get(|_: Inject<Transaction>| pending::<()>()))
            .route("/endless", get(async move |_: Inject<Transaction>| endless()))
            .route("/early-hints", get(async move |_: Inject<Transaction>| early_hints))
            .route(
                "/invalid-length",
                get(async |_: Inject<Transaction>| ([("content-length", "many")], "text")),
            )
            .layer(layer.clone());
        Self { app, router, layer, log }
    }

    /// Calls the router directly with a `GET` request, without a server.
    fn call(&self, path: &str) -> impl Future<Output = axum::response::Response> + use<> {
        let request = Request::get(path).body(Body::empty()).unwrap();
        self.router.clone().oneshot(request).map(Result::unwrap)
    }
}

#[test]
fn a_waiting_request_gets_the_connection_of_a_cancelled_request() {
    everywhere(|| async {
        let site = Site::new();
        let mut hung = site.call("/hang").boxed();
        assert!(hung.as_mut().now_or_never().is_none());
        // The second request is already waiting for the connection when the first is dropped.
        let (response, ()) = join(site.call("/ok"), async { drop(hung) }).await;
        assert_eq!(response.status(), 200);
        assert_eq!(site.log.take(), ["Dropped", "Success"]);
    });
}

#[test]
fn a_dropped_response_is_rolled_back_even_after_the_runtime_has_stopped() {
    watchdog(|| {
        for drops_inside_runtime in [true, false] {
            let site = Site::new();
            let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
            let response = runtime.block_on(site.call("/endless"));
            if drops_inside_runtime {
                let _context = runtime.enter();
                drop(response);
            } else {
                drop(response);
            }
            drop(runtime);
            block_on(site.layer.drained());
            assert_eq!(site.log.take(), ["Dropped"]);
            block_on(site.app.close_async()).unwrap();
        }
    });
}

#[test]
fn the_end_of_the_grace_period_drops_a_handler_or_stream_and_tells_the_client() {
    everywhere(|| async {
        let site = Site::new();
        let (response, run) = join(site.call("/hang"), site.app.run(async {}).grace(GRACE)).await;
        fails(TimedOut, run);
        assert_eq!(response.status(), 503);
        assert_eq!(site.log.take(), ["Dropped", "pool closed"]);

        let site = Site::new();
        let body = site.call("/endless").await.into_body().collect();
        let (body, run) = join(body, site.app.run(async {}).grace(GRACE)).await;
        fails(TimedOut, run);
        assert!(body.is_err());
        assert_eq!(site.log.take(), ["Dropped", "pool closed"]);
    });
}

#[test]
fn actix_responds_with_503_when_the_grace_period_ends() {
    use actix_web::{App, test, web};
    let site = Site::new();
    actix_web::rt::System::new().block_on(async {
        let routes =
            App::new().route("/", web::get().to(|_: Inject<Transaction>| pending::<String>()));
        let scopes = container::actix::ScopeMiddleware::new(site.app.clone());
        let service = test::init_service(routes.wrap(scopes)).await;
        let response = test::call_service(&service, test::TestRequest::get().to_request());
        let (response, run) = join(response, site.app.run(async {}).grace(GRACE)).await;
        fails(TimedOut, run);
        assert_eq!(response.status(), 503);
    });
    assert_eq!(site.log.take(), ["Dropped", "pool closed"]);
}

#[test]
fn a_response_that_the_server_cannot_send_is_rolled_back() {
    for path in ["/early-hints", "/invalid-length"] {
        let site = Site::new();
        block_on(site.call(path));
        assert_eq!(site.log.take(), ["Failed"]);
    }
}
