//! Sends many combinations of `Content-Length` and `Transfer-Encoding` through the real servers, and
//! checks that a transaction commits if and only if the client receives a successful response.

use std::net::SocketAddr;

use axum::http::{Request, Version};
use futures_util::stream;
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;

use crate::prelude::*;
use crate::support::site::{FAIL_COMMIT, Site, listen_on_loopback, spawn_axum_server};

/// The name and value of a response header.
type Header = (&'static str, &'static str);

const CHUNKED: Header = ("transfer-encoding", "chunked");
const LENGTH_2: Header = ("content-length", "2");
const LENGTH_0: Header = ("content-length", "0");

/// The combinations of headers that the handlers can respond with.
const HEADERS: &[&[Header]] = &[
    &[],
    &[CHUNKED],
    &[("transfer-encoding", "gzip")],
    &[CHUNKED, LENGTH_2],
    &[LENGTH_2, CHUNKED],
    &[LENGTH_0, CHUNKED],
    &[LENGTH_0],
    &[LENGTH_2, LENGTH_2],
    &[LENGTH_2, ("content-length", "3")],
    &[("content-length", "+2")],
];

/// The method and HTTP version of a request.
#[derive(Clone, Copy, Debug)]
struct RequestLine {
    method: &'static str,
    version: Version,
}

const GET: RequestLine = RequestLine { method: "GET", version: Version::HTTP_11 };

/// The kinds of request with which every response is fetched.
const REQUESTS: [RequestLine; 3] = [
    GET,
    RequestLine { method: "GET", version: Version::HTTP_10 },
    RequestLine { method: "HEAD", version: Version::HTTP_11 },
];

/// A description of the response that a request asks its handler to return.
struct ResponseSpec<'a> {
    status: u16,
    headers: &'static [Header],
    /// The kind of body, such as `text` or `stream`.
    body: &'a str,
}

impl<'a> ResponseSpec<'a> {
    /// Parses a path such as `/200/3/stream`, which has a status, an index into [`HEADERS`] and a
    /// kind of body.
    fn parse(path: &'a str) -> Self {
        let segments: Vec<_> = path.split('/').collect();
        let headers_index: usize = segments[2].parse().unwrap();
        Self {
            status: segments[1].parse().unwrap(),
            headers: HEADERS[headers_index],
            body: segments[3],
        }
    }

    /// Returns whether the response has either no `Content-Length`, or a single one that is correct.
    fn has_correct_length(&self) -> bool {
        let correct = if self.body == "empty" { LENGTH_0 } else { LENGTH_2 };
        let mut lengths = self.headers.iter().filter(|(name, _)| *name == "content-length");
        self.headers != [LENGTH_2, LENGTH_2] && lengths.all(|&length| length == correct)
    }
}

/// Returns an axum router that responds as the request's path describes.
fn axum_site() -> axum::Router {
    use axum::body::Body;
    axum::Router::new().fallback(async |uri: axum::http::Uri| {
        let ResponseSpec { status, headers, body } = ResponseSpec::parse(uri.path());
        let mut head = axum::response::Response::builder().status(status);
        for &(name, value) in headers {
            head = head.header(name, value);
        }
        if body == "until-close" {
            head = head.version(Version::HTTP_10);
        }
        let body = match body {
            "empty" => Body::empty(),
            "text" => Body::from("ab"),
            _ => Body::from_stream(stream::iter([anyhow::Ok("ab")])),
        };
        head.body(body).unwrap()
    })
}

/// Handles an actix-web request by responding as the request's path describes.
async fn actix_site(request: actix_web::HttpRequest) -> actix_web::HttpResponse {
    let ResponseSpec { status, headers, body } = ResponseSpec::parse(request.path());
    let mut head = actix_web::HttpResponse::build(status.try_into().unwrap());
    if body == "unchunked" {
        head.no_chunking(2);
    }
    for &header in headers {
        head.append_header(header);
    }
    let stream = stream::iter([anyhow::Ok(actix_web::web::Bytes::from("ab"))]);
    let mut response = match body {
        "text" => head.body("ab"),
        _ => head.body(actix_web::body::BodyStream::new(stream)),
    };
    if body == "until-close" {
        response.head_mut().no_chunking(true);
        response.head_mut().set_connection_type(actix_web::http::ConnectionType::Close);
    }
    response
}

/// Sends a request, and returns whether the client received a complete, successful response. The
/// request's commit fails if the path ends in `fail-commit`.
async fn succeeds(address: SocketAddr, line: RequestLine, path: &str) -> bool {
    let socket = TokioIo::new(tokio::net::TcpStream::connect(address).await.unwrap());
    let (mut client, connection) = hyper::client::conn::http1::handshake(socket).await.unwrap();
    tokio::spawn(connection);
    let mut request = Request::builder()
        .method(line.method)
        .version(line.version)
        .uri(path)
        .header("host", "test");
    if path.ends_with("fail-commit") {
        request = request.header(FAIL_COMMIT, "");
    }
    let Ok(response) = client.send_request(request.body(String::new()).unwrap()).await else {
        return false;
    };
    response.status().as_u16() < 400 && response.collect().await.is_ok()
}

/// Serves [`actix_site`] on loopback behind the given middleware, and returns the server's address.
fn spawn_actix_server(scopes: container::actix::ScopeMiddleware) -> SocketAddr {
    let listener = listen_on_loopback();
    let address = listener.local_addr().unwrap();
    let app = move || {
        actix_web::App::new().default_service(actix_web::web::to(actix_site)).wrap(scopes.clone())
    };
    let server = actix_web::HttpServer::new(app).workers(1).disable_signals();
    actix_web::rt::spawn(server.listen(listener).unwrap().run());
    address
}

/// Returns a path for every combination of a status, a set of headers and one of `bodies`.
fn paths(bodies: &[&str]) -> Vec<String> {
    let mut paths = Vec::new();
    for status in [200, 204, 304] {
        for headers_index in 0..HEADERS.len() {
            for body in bodies {
                paths.push(format!("/{status}/{headers_index}/{body}"));
            }
        }
    }
    paths
}

#[test]
fn with_axum_a_request_rolls_back_exactly_when_hyper_refuses_the_headers() {
    watchdog(|| {
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let site = Site::new();
            let layer = site.layer();
            let with_layer = spawn_axum_server(axum_site().layer(layer.clone()));
            let without_layer = spawn_axum_server(axum_site());
            for request in REQUESTS {
                for path in paths(&["empty", "text", "stream"]) {
                    let is_received = succeeds(with_layer, request, &path).await;
                    layer.drained().await;
                    let is_committed = site.log.take() == ["Success"];
                    assert!(
                        is_received || !is_committed,
                        "committed a failure: {request:?} {path}"
                    );
                    assert!(
                        is_committed || !is_received,
                        "rolled back a success: {request:?} {path}"
                    );

                    // The layer must not change which responses can be sent. The exception is an
                    // incorrect length, which rolls back even where hyper would ignore the length.
                    if ResponseSpec::parse(&path).has_correct_length() {
                        let is_sendable = succeeds(without_layer, request, &path).await;
                        assert_eq!(is_received, is_sendable, "{request:?} {path}");
                        assert_eq!(is_committed, is_sendable, "{request:?} {path}");
                    }
                }
            }
            assert!(!succeeds(with_layer, GET, "/200/1/text").await);
        });
    });
}

#[test]
fn with_actix_a_request_rolls_back_exactly_when_the_client_rejects_the_headers() {
    watchdog(|| {
        actix_web::rt::System::new().block_on(async {
            let site = Site::new();
            let scopes = site.middleware();
            let address = spawn_actix_server(scopes.clone());
            for request in REQUESTS {
                for path in paths(&["text", "stream", "unchunked"]) {
                    let is_received = succeeds(address, request, &path).await;
                    scopes.drained().await;
                    assert_eq!(is_received, site.log.take() == ["Success"], "{request:?} {path}");
                }
            }
            assert!(!succeeds(address, GET, "/200/1/unchunked").await);
        });
    });
}

/// Runs `check` against axum and then against actix-web, with the same [`Site`] behind both.
fn with_each_server(check: impl AsyncFn(&Site, SocketAddr) + Send + 'static) {
    watchdog(move || {
        actix_web::rt::System::new().block_on(async {
            let site = Site::new();
            let with_axum = spawn_axum_server(axum_site().layer(site.layer()));
            for address in [with_axum, spawn_actix_server(site.middleware())] {
                check(&site, address).await;
            }
        });
    });
}

#[test]
fn the_client_sees_a_failed_commit_when_the_response_ends_by_closing_the_connection() {
    with_each_server(async |site, address| {
        assert!(succeeds(address, GET, "/200/0/until-close").await);
        assert!(!succeeds(address, GET, "/200/0/until-close/fail-commit").await);
        assert_eq!(site.log.take(), ["Success", "Success"]);
    });
}

#[test]
fn a_tunnel_is_accepted_only_after_the_commit_whatever_its_body() {
    with_each_server(async |site, address| {
        let connect = RequestLine { method: "CONNECT", version: Version::HTTP_11 };
        assert!(succeeds(address, connect, "/200/0/stream").await);
        assert_eq!(site.log.take(), ["Success"]);
        assert!(!succeeds(address, connect, "/200/0/stream/fail-commit").await);
        site.log.take();
    });
}

/// A test case: the request's method and version, the response's status and header, and the outcome
/// that the dispose hook should get.
type Case = (&'static str, Version, u16, Header, &'static str);

/// This test calls the layers without a server. It therefore checks the crate's model of the HTTP/2
/// encoders, and not the encoders themselves.
#[test]
fn headers_that_http_2_or_connect_forbids_roll_the_request_back() {
    use actix_web::test::{TestRequest, call_service, init_service};
    use tower::ServiceExt;

    const WITH_AXUM: [Case; 7] = [
        ("GET", Version::HTTP_2, 200, CHUNKED, "Success"),
        ("GET", Version::HTTP_2, 101, LENGTH_0, "Failed"),
        ("CONNECT", Version::HTTP_2, 200, LENGTH_0, "Success"),
        ("CONNECT", Version::HTTP_2, 200, LENGTH_2, "Failed"),
        ("CONNECT", Version::HTTP_11, 200, ("server", "test"), "Success"),
        ("CONNECT", Version::HTTP_11, 200, LENGTH_0, "Failed"),
        ("CONNECT", Version::HTTP_11, 200, CHUNKED, "Failed"),
    ];
    watchdog(|| {
        actix_web::rt::System::new().block_on(async {
            let site = Site::new();
            for case in WITH_AXUM {
                let (method, version, status, header, outcome) = case;
                let status = axum::http::StatusCode::from_u16(status).unwrap();
                let router = axum::Router::new().fallback(async move || (status, [header]));
                let request = Request::builder().method(method).version(version);
                let request = request.body(String::new()).unwrap();
                router.layer(site.layer()).oneshot(request).await.unwrap();
                assert_eq!(site.log.take(), [outcome], "{case:?}");
            }
            for (te, status, outcome) in [("trailers", 200, "Success"), ("gzip", 500, "Failed")] {
                let handler = move || async move {
                    actix_web::HttpResponse::Ok().insert_header(("te", te)).finish()
                };
                let app = actix_web::App::new().default_service(actix_web::web::to(handler));
                let app = init_service(app.wrap(site.middleware())).await;
                let request = TestRequest::get().version(actix_web::http::Version::HTTP_2);
                assert_eq!(call_service(&app, request.to_request()).await.status(), status);
                assert_eq!(site.log.take(), [outcome]);
            }
        });
    });
}
