//! Every mix of framing headers on the real servers: a transaction commits just if the client gets a success.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};

use axum::http::{Request, Version};
use futures_util::stream;
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;

use crate::prelude::*;
use crate::support::site::Site;

const CHUNKED: (&str, &str) = ("transfer-encoding", "chunked");
const TWO: (&str, &str) = ("content-length", "2");
const ZERO: (&str, &str) = ("content-length", "0");

const HEADERS: &[&[(&str, &str)]] = &[
    &[],
    &[CHUNKED],
    &[("transfer-encoding", "gzip")],
    &[CHUNKED, TWO],
    &[TWO, CHUNKED],
    &[ZERO, CHUNKED],
    &[ZERO],
    &[TWO, TWO],
    &[TWO, ("content-length", "3")],
    &[("content-length", "+2")],
];

/// Reads a path such as `/200/3/stream`: a status, an index into `HEADERS`, and a kind of body.
fn wanted(path: &str) -> (u16, &'static [(&'static str, &'static str)], &str) {
    let parts: Vec<_> = path.split('/').collect();
    (parts[1].parse().unwrap(), HEADERS[parts[2].parse::<usize>().unwrap()], parts[3])
}

fn axum_site() -> axum::Router {
    use axum::body::Body;
    axum::Router::new().fallback(async |uri: axum::http::Uri| {
        let (status, headers, body) = wanted(uri.path());
        let head = axum::response::Response::builder().status(status);
        let head = headers.iter().fold(head, |head, &(name, value)| head.header(name, value));
        let head = if body == "until-close" { head.version(Version::HTTP_10) } else { head };
        let body = match body {
            "empty" => Body::empty(),
            "text" => Body::from("ab"),
            _ => Body::from_stream(stream::iter([anyhow::Ok("ab")])),
        };
        head.body(body).unwrap()
    })
}

async fn actix_site(request: actix_web::HttpRequest) -> actix_web::HttpResponse {
    let (status, headers, body) = wanted(request.path());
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

async fn succeeds(address: SocketAddr, (method, version): (&str, Version), path: &str) -> bool {
    let socket = TokioIo::new(tokio::net::TcpStream::connect(address).await.unwrap());
    let (mut client, connection) = hyper::client::conn::http1::handshake(socket).await.unwrap();
    tokio::spawn(connection);
    let request =
        Request::builder().method(method).version(version).uri(path).header("host", "test");
    let request = if path.ends_with("doomed") { request.header("doomed", "") } else { request };
    let Ok(response) = client.send_request(request.body(String::new()).unwrap()).await else {
        return false;
    };
    response.status().as_u16() < 400 && response.collect().await.is_ok()
}

fn listen() -> (SocketAddr, TcpListener) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    listener.set_nonblocking(true).unwrap();
    (listener.local_addr().unwrap(), listener)
}

fn serve_with_axum(router: axum::Router) -> SocketAddr {
    let (address, listener) = listen();
    let listener = tokio::net::TcpListener::from_std(listener).unwrap();
    tokio::spawn(axum::serve(listener, router).into_future());
    address
}

fn serve_with_actix(scopes: container::actix::ScopeMiddleware) -> SocketAddr {
    let (address, listener) = listen();
    let app = move || {
        actix_web::App::new().default_service(actix_web::web::to(actix_site)).wrap(scopes.clone())
    };
    let server = actix_web::HttpServer::new(app).workers(1).disable_signals();
    actix_web::rt::spawn(server.listen(listener).unwrap().run());
    address
}

fn paths(bodies: &[&str]) -> Vec<String> {
    let heads = [200, 204, 304].into_iter().flat_map(|it| (0..HEADERS.len()).map(move |n| (it, n)));
    heads
        .flat_map(|(status, n)| bodies.iter().map(move |it| format!("/{status}/{n}/{it}")))
        .collect()
}

const REQUESTS: [(&str, Version); 3] =
    [("GET", Version::HTTP_11), ("GET", Version::HTTP_10), ("HEAD", Version::HTTP_11)];

#[test]
fn with_axum_a_request_rolls_back_exactly_when_hyper_refuses_the_headers() {
    watchdog(|| {
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let site = Site::new();
            let layer = site.layer();
            let scoped = serve_with_axum(axum_site().layer(layer.clone()));
            let bare = serve_with_axum(axum_site());
            for request in REQUESTS {
                for path in paths(&["empty", "text", "stream"]) {
                    let is_seen = succeeds(scoped, request, &path).await;
                    layer.drained().await;
                    let is_committed = site.log.take() == ["Success"];
                    // A length that is wrong in itself rolls back even where hyper would pass over it.
                    let (_, headers, body) = wanted(&path);
                    let has_sound_length = headers.iter().filter(|it| it.0 == TWO.0).all(|&it| {
                        it == if body == "empty" { ZERO } else { TWO } && headers != [TWO, TWO]
                    });
                    assert!(is_seen || !is_committed, "{request:?} {path}");
                    if has_sound_length {
                        let is_sendable = succeeds(bare, request, &path).await;
                        assert_eq!(
                            (is_seen, is_committed),
                            (is_sendable, is_sendable),
                            "{request:?} {path}"
                        );
                    }
                    assert!(is_committed || !is_seen, "{request:?} {path}");
                }
            }
            assert!(!succeeds(scoped, REQUESTS[0], "/200/1/text").await);
        });
    });
}

#[test]
fn with_actix_a_request_rolls_back_exactly_when_the_client_rejects_the_headers() {
    watchdog(|| {
        actix_web::rt::System::new().block_on(async {
            let site = Site::new();
            let scopes = site.middleware();
            let address = serve_with_actix(scopes.clone());
            for request in REQUESTS {
                for path in paths(&["text", "stream", "unchunked"]) {
                    let is_seen = succeeds(address, request, &path).await;
                    scopes.drained().await;
                    assert_eq!(is_seen, site.log.take() == ["Success"], "{request:?} {path}");
                }
            }
            assert!(!succeeds(address, REQUESTS[0], "/200/1/unchunked").await);
        });
    });
}

/// Runs `check` against axum and then against actix-web, which serve one site.
fn with_each_server(check: impl AsyncFn(&Site, SocketAddr) + Send + 'static) {
    watchdog(move || {
        actix_web::rt::System::new().block_on(async {
            let site = Site::new();
            let with_axum = serve_with_axum(axum_site().layer(site.layer()));
            for address in [with_axum, serve_with_actix(site.middleware())] {
                check(&site, address).await;
            }
        });
    });
}

#[test]
fn the_client_sees_a_failed_commit_when_the_response_ends_by_closing_the_connection() {
    with_each_server(async |site, address| {
        assert!(succeeds(address, REQUESTS[0], "/200/0/until-close").await);
        assert!(!succeeds(address, REQUESTS[0], "/200/0/until-close/doomed").await);
        assert_eq!(site.log.take(), ["Success", "Success"]);
    });
}

#[test]
fn a_tunnel_is_accepted_only_after_the_commit_whatever_its_body() {
    with_each_server(async |site, address| {
        let connect = ("CONNECT", Version::HTTP_11);
        assert!(succeeds(address, connect, "/200/0/stream").await);
        assert_eq!(site.log.take(), ["Success"]);
        assert!(!succeeds(address, connect, "/200/0/stream/doomed").await);
        site.log.take();
    });
}

/// A request's method and version, the response's status and header, and the outcome for the hooks.
type Case = (&'static str, Version, u16, (&'static str, &'static str), &'static str);

/// These call the layers directly, so they hold our reading of the HTTP/2 encoders and not the servers themselves.
#[test]
fn headers_that_http_2_or_connect_forbids_roll_the_request_back() {
    use actix_web::test::{TestRequest, call_service, init_service};
    use tower::ServiceExt;

    const WITH_AXUM: [Case; 7] = [
        ("GET", Version::HTTP_2, 200, CHUNKED, "Success"),
        ("GET", Version::HTTP_2, 101, ZERO, "Failed"),
        ("CONNECT", Version::HTTP_2, 200, ZERO, "Success"),
        ("CONNECT", Version::HTTP_2, 200, TWO, "Failed"),
        ("CONNECT", Version::HTTP_11, 200, ("server", "test"), "Success"),
        ("CONNECT", Version::HTTP_11, 200, ZERO, "Failed"),
        ("CONNECT", Version::HTTP_11, 200, CHUNKED, "Failed"),
    ];
    watchdog(|| {
        actix_web::rt::System::new().block_on(async {
            let site = Site::new();
            for case @ (method, version, status, header, outcome) in WITH_AXUM {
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
