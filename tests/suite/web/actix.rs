//! The behaviour that is specific to the actix-web middleware. `endings.rs` tests the rules that the
//! middleware shares with the axum layer.

use actix_web::body::{BodySize, BodyStream, MessageBody};
use actix_web::dev::Service;
use actix_web::test::{self, TestRequest};
use actix_web::{App, HttpMessage, HttpResponse, error, web};
use container::Scope;
use container::actix::{Inject, ScopeMiddleware};
use futures_util::stream;

use crate::prelude::*;
use crate::support::site::{Site, Transaction};

fn run_on_actix(test: impl Future<Output = ()>) {
    actix_web::rt::System::new().block_on(test);
}

/// Returns a body of unknown size that yields `ab`.
fn two_byte_stream() -> impl MessageBody {
    BodyStream::new(stream::iter([anyhow::Ok(web::Bytes::from("ab"))]))
}

#[test]
fn an_error_of_inner_middleware_rolls_back() {
    run_on_actix(async {
        let site = Site::new();
        let app = App::new()
            .wrap_fn(|_, _| async {
                Err::<actix_web::dev::ServiceResponse, _>(error::ErrorUnauthorized("who?"))
            })
            .wrap(site.middleware());
        let result = test::init_service(app).await.call(TestRequest::get().to_request()).await;
        assert_eq!(result.unwrap_err().as_response_error().status_code(), 401);
        assert_eq!(site.log.take(), ["Failed"]);
    });
}

#[test]
fn outer_middleware_finds_its_own_scope_after_inner_middleware_of_another_container() {
    run_on_actix(async {
        let site = Site::new();
        let other = Site::new();
        let app = App::new()
            .route("/", web::to(HttpResponse::Ok))
            .wrap(other.middleware())
            .wrap_fn(|request, next| {
                let handler = next.call(request);
                async {
                    let response = handler.await?;
                    response.request().extensions().get::<Scope>().unwrap().mark_failed();
                    Ok(response)
                }
            })
            .wrap(site.middleware());
        let app = test::init_service(app).await;
        test::call_service(&app, TestRequest::get().to_request()).await;
        assert_eq!(site.log.take(), ["Failed"]);
        assert_eq!(other.log.take(), ["Success"]);
    });
}

#[test]
fn without_the_middleware_or_the_container_a_request_is_refused() {
    run_on_actix(async {
        // The container is dropped at the end of this statement.
        let without_container = ScopeMiddleware::from(build(|_| {}).get::<ScopeFactory>().unwrap());
        let handler = async |_: Inject<Transaction>| "";
        let app = App::new()
            .route("/bare", web::to(handler))
            .service(web::resource("/gone").to(handler).wrap(without_container));
        let app = test::init_service(app).await;
        for (path, status) in [("/bare", 500), ("/gone", 503)] {
            let response = test::call_service(&app, TestRequest::with_uri(path).to_request()).await;
            assert_eq!(response.status(), status, "{path}");
        }
    });
}

/// A handler's response, with what the middleware is expected to pass on to the server.
struct FramingCase {
    response: fn() -> HttpResponse,
    size: BodySize,
    /// The text of the body, or `None` if reading the body is expected to fail.
    text: Option<&'static str>,
    outcome: &'static str,
}

#[test]
fn a_body_keeps_its_framing() {
    let cases = [
        FramingCase {
            response: || HttpResponse::Ok().body(actix_web::body::None::new()),
            size: BodySize::None,
            text: Some(""),
            outcome: "Success",
        },
        // The server ignores the handler's `Content-Length` in the next two cases.
        FramingCase {
            response: || HttpResponse::Ok().insert_header(("content-length", 9)).body("ab"),
            size: BodySize::Sized(2),
            text: Some("ab"),
            outcome: "Success",
        },
        FramingCase {
            response: || {
                HttpResponse::Ok().insert_header(("content-length", 9)).body(two_byte_stream())
            },
            size: BodySize::Stream,
            text: Some("ab"),
            outcome: "Success",
        },
        FramingCase {
            response: || HttpResponse::Ok().no_chunking(9).body(two_byte_stream()),
            size: BodySize::Sized(9),
            text: None,
            outcome: "Failed",
        },
        // A WebSocket sends its messages as the body of a 101 response.
        FramingCase {
            response: || HttpResponse::SwitchingProtocols().body(two_byte_stream()),
            size: BodySize::Stream,
            text: Some("ab"),
            outcome: "Success",
        },
    ];
    run_on_actix(async {
        for case in cases {
            let site = Site::new();
            let handler = move || std::future::ready((case.response)());
            let app = App::new().route("/", web::to(handler)).wrap(site.middleware());
            let app = test::init_service(app).await;
            let response = test::call_service(&app, TestRequest::get().to_request()).await;
            assert_eq!(response.response().body().size(), case.size);
            let body = test::try_read_body(response).await.ok();
            assert_eq!(body.as_deref(), case.text.map(str::as_bytes));
            assert_eq!(site.log.take(), [case.outcome]);
        }
    });
}
