//! Requests that are cancelled, or that meet a shutdown.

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

type Tx = Inject<Transaction>;

const BRIEF: Duration = Duration::from_millis(20);

fn site() -> (Container, Router, ScopeLayer, Log) {
    let log = Log::default();
    let app = build(|s| with_pool_of_one(s, &log, briefly));
    let layer = ScopeLayer::new(app.clone());
    let endless = || Body::from_stream(stream::pending::<anyhow::Result<String>>());
    let router = Router::new()
        .route("/ok", get(|_: Tx| async {}))
        .route("/hang", get(|_: Tx| pending::<()>()))
        .route("/endless", get(move |_: Tx| async move { endless() }))
        .route("/hints", get(|_: Tx| async { StatusCode::from_u16(103).unwrap() }))
        .route("/length", get(|_: Tx| async { ([("content-length", "many")], "text") }));
    (app, router.layer(layer.clone()), layer, log)
}

fn call(router: &Router, path: &str) -> impl Future<Output = axum::response::Response> + use<> {
    router.clone().oneshot(Request::get(path).body(Body::empty()).unwrap()).map(Result::unwrap)
}

#[test]
fn a_waiting_request_gets_the_connection_of_a_cancelled_request() {
    everywhere(|| async {
        let (_app, router, _, log) = site();
        let mut hung = call(&router, "/hang").boxed();
        assert!(hung.as_mut().now_or_never().is_none());
        assert_eq!(join(call(&router, "/ok"), async { drop(hung) }).await.0.status(), 200);
        assert_eq!(log.take(), ["Dropped", "Success"]);
    });
}

#[test]
fn a_dropped_response_is_rolled_back_even_after_the_runtime_has_stopped() {
    watchdog(|| {
        for is_inside in [true, false] {
            let (app, router, layer, log) = site();
            let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
            let response = runtime.block_on(call(&router, "/endless"));
            let entered = is_inside.then(|| runtime.enter());
            drop((response, entered));
            drop(runtime);
            block_on(layer.drained());
            assert_eq!(log.take(), ["Dropped"]);
            block_on(app.close_async()).unwrap();
        }
    });
}

#[test]
fn the_end_of_the_grace_period_drops_a_handler_or_stream_and_tells_the_client() {
    everywhere(|| async {
        let (app, router, _, log) = site();
        let (response, run) = join(call(&router, "/hang"), app.run(async {}).grace(BRIEF)).await;
        fails(TimedOut, run);
        assert_eq!(response.status(), 503);
        assert_eq!(log.take(), ["Dropped", "pool closed"]);

        let (app, router, _, log) = site();
        let body = call(&router, "/endless").await.into_body().collect();
        let (body, run) = join(body, app.run(async {}).grace(BRIEF)).await;
        fails(TimedOut, run);
        assert!(body.is_err());
        assert_eq!(log.take(), ["Dropped", "pool closed"]);
    });
}

#[test]
fn actix_responds_with_503_when_the_grace_period_ends() {
    use actix_web::{App, test, web};
    let (app, _, _, log) = site();
    actix_web::rt::System::new().block_on(async {
        let routes = App::new().route("/", web::get().to(|_: Tx| pending::<String>()));
        let service =
            test::init_service(routes.wrap(container::actix::ScopeMiddleware::new(app.clone())))
                .await;
        let response = test::call_service(&service, test::TestRequest::get().to_request());
        let (response, run) = join(response, app.run(async {}).grace(BRIEF)).await;
        fails(TimedOut, run);
        assert_eq!(response.status(), 503);
    });
    assert_eq!(log.take(), ["Dropped", "pool closed"]);
}

#[test]
fn a_response_that_the_server_cannot_send_is_rolled_back() {
    for path in ["/hints", "/length"] {
        let (_app, router, _, log) = site();
        block_on(call(&router, path));
        assert_eq!(log.take(), ["Failed"]);
    }
}
