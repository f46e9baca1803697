//! What only the actix-web adapter has to get right. The rules that it shares are in `web_endings`.

use actix_web::body::{BodySize, BodyStream, MessageBody};
use actix_web::dev::Service;
use actix_web::test::{self, TestRequest};
use actix_web::{App, HttpMessage, HttpResponse, error, web};
use container::Scope;
use container::actix::{Inject, ScopeMiddleware};
use futures_util::stream;

use crate::prelude::*;
use crate::support::site::{Site, Transaction};

fn run(test: impl Future<Output = ()>) {
    actix_web::rt::System::new().block_on(test);
}

fn two_bytes() -> impl MessageBody {
    BodyStream::new(stream::iter([anyhow::Ok(web::Bytes::from("ab"))]))
}

#[test]
fn an_error_of_inner_middleware_rolls_back() {
    run(async {
        let site = Site::new();
        let app = App::new()
            .wrap_fn(|_, _| async {
                Err::<actix_web::dev::ServiceResponse, _>(error::ErrorUnauthorized("who?"))
            })
            .wrap(site.middleware());
        let answer = test::init_service(app).await.call(TestRequest::get().to_request()).await;
        assert_eq!(answer.unwrap_err().as_response_error().status_code(), 401);
        assert_eq!(site.log.take(), ["Failed"]);
    });
}

#[test]
fn outer_middleware_finds_its_own_scope_after_inner_middleware_of_another_container() {
    run(async {
        let (site, other) = (Site::new(), Site::new());
        let app = App::new()
            .route("/", web::to(HttpResponse::Ok))
            .wrap(other.middleware())
            .wrap_fn(|request, next| {
                let handling = next.call(request);
                async {
                    let response = handling.await?;
                    response.request().extensions().get::<Scope>().unwrap().mark_failed();
                    Ok(response)
                }
            })
            .wrap(site.middleware());
        test::call_service(&test::init_service(app).await, TestRequest::get().to_request()).await;
        assert_eq!([site.log.take(), other.log.take()], [["Failed"], ["Success"]]);
    });
}

#[test]
fn without_the_middleware_or_the_container_a_request_is_refused() {
    run(async {
        let gone = ScopeMiddleware::from(build(|_| {}).get::<ScopeFactory>().unwrap());
        let handler = async |_: Inject<Transaction>| "";
        let app = App::new()
            .route("/bare", web::to(handler))
            .service(web::resource("/gone").to(handler).wrap(gone));
        let app = test::init_service(app).await;
        for (path, status) in [("/bare", 500), ("/gone", 503)] {
            let response = test::call_service(&app, TestRequest::with_uri(path).to_request()).await;
            assert_eq!(response.status(), status, "{path}");
        }
    });
}

#[test]
fn a_body_keeps_its_framing() {
    type Handler = fn() -> HttpResponse;
    let cases: [(Handler, BodySize, Option<&str>, &str); 5] = [
        (
            || HttpResponse::Ok().body(actix_web::body::None::new()),
            BodySize::None,
            Some(""),
            "Success",
        ),
        // The server ignores the header in these two.
        (
            || HttpResponse::Ok().insert_header(("content-length", 9)).body("ab"),
            BodySize::Sized(2),
            Some("ab"),
            "Success",
        ),
        (
            || HttpResponse::Ok().insert_header(("content-length", 9)).body(two_bytes()),
            BodySize::Stream,
            Some("ab"),
            "Success",
        ),
        (
            || HttpResponse::Ok().no_chunking(9).body(two_bytes()),
            BodySize::Sized(9),
            None,
            "Failed",
        ),
        // What a WebSocket sends.
        (
            || HttpResponse::SwitchingProtocols().body(two_bytes()),
            BodySize::Stream,
            Some("ab"),
            "Success",
        ),
    ];
    run(async {
        for (handler, size, text, outcome) in cases {
            let site = Site::new();
            let app = App::new()
                .route("/", web::to(move || async move { handler() }))
                .wrap(site.middleware());
            let app = test::init_service(app).await;
            let response = test::call_service(&app, TestRequest::get().to_request()).await;
            assert_eq!(response.response().body().size(), size);
            let body = test::try_read_body(response).await.ok();
            assert_eq!(
                (body.as_deref(), site.log.take()),
                (text.map(str::as_bytes), vec![outcome.into()])
            );
        }
    });
}
