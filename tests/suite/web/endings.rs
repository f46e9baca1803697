//! Runs one table of the ways that a request can end against the real server of each framework, and
//! checks that the transaction's outcome always matches what the client sees.

use std::net::SocketAddr;
use std::time::Duration;

use axum::http::{Request, Version};
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::prelude::*;
use crate::support::site::{
    Content, FAIL_COMMIT, Reply, Site, listen_on_loopback, spawn_axum_server,
};

/// A scope input that is provided by an ordinary middleware inside the scope layer.
struct User;

/// A running server that serves the test site three times: at `/` under one scope layer, at
/// `/cloned` also under a clone of that layer, and at `/second` also under a second layer that
/// provides the same inputs.
struct Server {
    address: SocketAddr,
    scopes: OutermostLayer,
}

/// The scope layer that closes the scopes of a [`Server`], in either framework.
enum OutermostLayer {
    Axum(container::axum::ScopeLayer),
    Actix(container::actix::ScopeMiddleware),
}

fn serve_with_axum(site: &Site) -> Server {
    use axum::body::Body;
    use axum::http::{StatusCode, Uri};
    use axum::middleware::{Next, from_fn};
    use axum::response::{IntoResponse, Response};
    use axum::{Router, routing::get};
    use container::Scope;
    use container::axum::Inject;

    /// Provides the `User`, and replaces the response to `/overruled` with a 409.
    async fn sign_in(scope: Scope, request: Request<Body>, next: Next) -> Response {
        scope.provide(Arc::new(User)).unwrap();
        let is_overruled = request.uri().path().ends_with("/overruled");
        let response = next.run(request).await;
        if is_overruled { StatusCode::CONFLICT.into_response() } else { response }
    }

    let scopes = site.layer();
    let second = site.layer();
    let site = site.clone();
    let handler = async move |scope: Scope, _: Inject<User>, uri: Uri| {
        let Reply { status, content_length, content } = site.reply(scope, uri.path()).await;
        let mut response = Response::builder().status(status);
        if let Some(length) = content_length {
            response = response.header("content-length", length);
        }
        match content {
            Content::Text(text) => response.body(Body::from(text)).unwrap(),
            Content::Stream(stream) => response.body(Body::from_stream(stream)).unwrap(),
        }
    };
    let routes = Router::new()
        .route("/unresolved", get(async |_: Inject<A>| {}))
        .route("/{ending}", get(handler));
    let router = routes
        .clone()
        .nest("/cloned", routes.clone().layer(scopes.clone()))
        .nest("/second", routes.layer(second))
        .layer(from_fn(sign_in))
        .layer(scopes.clone());
    Server { address: spawn_axum_server(router), scopes: OutermostLayer::Axum(scopes) }
}

fn serve_with_actix(site: &Site) -> Server {
    use actix_web::body::MessageBody;
    use actix_web::dev::{ServiceRequest, ServiceResponse};
    use actix_web::middleware::{Next, from_fn};
    use actix_web::{App, HttpRequest, HttpResponse, HttpServer, web};
    use container::Scope;
    use container::actix::Inject;
    use futures_util::TryStreamExt;

    /// Provides the `User`, and replaces the response to `/overruled` with a 409.
    async fn sign_in(
        scope: Scope,
        request: ServiceRequest,
        next: Next<impl MessageBody + 'static>,
    ) -> actix_web::Result<ServiceResponse> {
        scope.provide(Arc::new(User)).unwrap();
        let is_overruled = request.path().ends_with("/overruled");
        let response = next.call(request).await?.map_into_boxed_body();
        Ok(if is_overruled {
            response.into_response(HttpResponse::Conflict().finish())
        } else {
            response
        })
    }

    async fn handler(
        site: web::Data<Site>,
        scope: Scope,
        _: Inject<User>,
        request: HttpRequest,
    ) -> HttpResponse {
        let Reply { status, content_length, content } = site.reply(scope, request.path()).await;
        let mut response = HttpResponse::build(status.try_into().unwrap());
        if let Some(length) = content_length {
            response.insert_header(("content-length", length));
        }
        match content {
            Content::Text(text) => response.body(text),
            Content::Stream(stream) => response.streaming(stream.map_ok(web::Bytes::from)),
        }
    }

    fn routes(config: &mut web::ServiceConfig) {
        config.route("/unresolved", web::to(async |_: Inject<A>| ""));
        config.route("/{ending}", web::to(handler));
    }

    let scopes = site.middleware();
    let first = scopes.clone();
    let second = site.middleware();
    let site = web::Data::new(site.clone());
    let app = move || {
        App::new()
            .app_data(site.clone())
            .service(web::scope("/cloned").configure(routes).wrap(first.clone()))
            .service(web::scope("/second").configure(routes).wrap(second.clone()))
            .configure(routes)
            .wrap(from_fn(sign_in))
            .wrap(first.clone())
    };
    let listener = listen_on_loopback();
    let address = listener.local_addr().unwrap();
    let server = HttpServer::new(app).workers(2).disable_signals().h1_allow_half_closed(false);
    tokio::spawn(server.listen(listener).unwrap().run());
    Server { address, scopes: OutermostLayer::Actix(scopes) }
}

/// The status and body that a client received, or `None` if the response was incomplete.
type Received<'a> = Option<(u16, &'a str)>;

const BROKEN: Received = None;
const GENERIC_500: Received = Some((500, "Internal Server Error"));

/// The ways that a request can end. Each row has the request, what the client receives, what the
/// client receives if the dispose hook fails, and the outcome that the hook gets.
const ENDINGS: &[(&str, Received, Received, &str)] = &[
    ("GET /ok 1.1", Some((200, "ab")), GENERIC_500, "Success"),
    ("GET /empty 1.1", Some((200, "")), GENERIC_500, "Success"),
    ("GET /moved 1.1", Some((303, "")), GENERIC_500, "Success"),
    ("GET /refused 1.1", Some((400, "no")), Some((400, "no")), "Failed"),
    ("GET /overruled 1.1", Some((409, "")), Some((409, "")), "Failed"),
    ("GET /unresolved 1.1", GENERIC_500, GENERIC_500, "Failed"),
    ("GET /unprovided 1.1", GENERIC_500, GENERIC_500, "Failed"),
    ("GET /panic 1.1", BROKEN, BROKEN, "Panicked"),
    ("GET /stream 1.1", Some((200, "abab")), BROKEN, "Success"),
    ("GET /refused-stream 1.1", Some((400, "abab")), BROKEN, "Failed"),
    ("GET /sized 1.1", Some((200, "abab")), BROKEN, "Success"),
    ("GET /long 1.1", Some((200, "aba")), BROKEN, "Success"),
    ("GET /short 1.1", BROKEN, BROKEN, "Failed"),
    ("GET /failing-stream 1.1", BROKEN, BROKEN, "Failed"),
    ("HEAD /stream 1.1", Some((200, "")), Some((500, "")), "Success"),
    ("HEAD /short 1.1", Some((200, "")), Some((500, "")), "Success"),
    ("GET /unmodified 1.1", Some((304, "")), GENERIC_500, "Success"),
    ("GET /no-content 1.1", Some((204, "")), GENERIC_500, "Success"),
    ("GET /ok 1.0", Some((200, "ab")), GENERIC_500, "Success"),
    ("GET /stream 1.0", Some((200, "abab")), GENERIC_500, "Success"),
    ("GET /failing-stream 1.0", GENERIC_500, GENERIC_500, "Failed"),
    ("GET /sized 1.0", Some((200, "abab")), BROKEN, "Success"),
    ("GET /short 1.0", BROKEN, BROKEN, "Failed"),
];

impl Server {
    /// Waits until the scope of every request to this server has closed.
    async fn drained(&self) {
        match &self.scopes {
            OutermostLayer::Axum(layer) => layer.drained().await,
            OutermostLayer::Actix(middleware) => middleware.drained().await,
        }
    }

    /// Sends a request with hyper's client, and returns the status and body of the response.
    async fn fetch(&self, request: Request<String>) -> hyper::Result<(u16, String)> {
        let socket = TokioIo::new(TcpStream::connect(self.address).await.unwrap());
        let (mut client, connection) = hyper::client::conn::http1::handshake(socket).await?;
        tokio::spawn(connection);
        let (head, body) = client.send_request(request).await?.into_parts();
        let text = String::from_utf8(body.collect().await?.to_bytes().into()).unwrap();
        Ok((head.status.as_u16(), text))
    }

    /// Sends a request that has the given request line, and returns the connection without reading
    /// the response.
    async fn send(&self, line: &str) -> TcpStream {
        let mut client = TcpStream::connect(self.address).await.unwrap();
        client.write_all(format!("{line}\r\nhost: test\r\n\r\n").as_bytes()).await.unwrap();
        client
    }
}

/// Checks each row of [`ENDINGS`] on the routes under `prefix`, with a working and a failing hook.
async fn check_every_ending(site: &Site, server: &Server, prefix: &str) {
    for &(line, received, received_if_commit_fails, outcome) in ENDINGS {
        for (commit_fails, expected) in [(false, received), (true, received_if_commit_fails)] {
            let [method, path, version] = line.split(' ').collect::<Vec<_>>()[..] else {
                unreachable!("{line}");
            };
            let request = Request::builder()
                .method(method)
                .uri(format!("{prefix}{path}"))
                .version(if version == "1.0" { Version::HTTP_10 } else { Version::HTTP_11 })
                .header("host", "test")
                .header(if commit_fails { FAIL_COMMIT } else { "unused" }, "yes");
            let received = server.fetch(request.body(String::new()).unwrap()).await.ok();
            let received = received.as_ref().map(|(status, text)| (*status, text.as_str()));
            // A complete response must arrive after the hook has finished, so wait for the hook only
            // if the response was incomplete.
            if received == BROKEN {
                server.drained().await;
            }
            let case = format!("{line} under {prefix:?}, commit fails: {commit_fails}");
            assert_eq!(received, expected, "{case}");
            assert_eq!(site.log.take(), [outcome], "{case}");
        }
    }
}

/// Checks that a request under `prefix` is rolled back when its client disconnects, both during the
/// handler and during a streamed body.
async fn check_disconnects(site: &Site, server: &Server, prefix: &str) {
    let client = server.send(&format!("GET {prefix}/hang HTTP/1.1")).await;
    site.entered.notified().await;
    drop(client);
    server.drained().await;
    assert_eq!(site.log.take(), ["Dropped"]);

    // Over HTTP/1.0 the layer buffers a stream at first. `endless` reaches the buffer's time limit,
    // and `flood` reaches its size limit.
    for line in ["endless HTTP/1.1", "endless HTTP/1.0", "flood HTTP/1.0"] {
        let mut client = server.send(&format!("GET {prefix}/{line}")).await;
        client.read_u8().await.unwrap();
        assert!(site.log.take().is_empty(), "{line}");
        drop(client);
        server.drained().await;
        assert_eq!(site.log.take(), ["Dropped"], "{line}");
    }
}

/// Starts a server with `serve`, and runs all the checks on each of its three sets of routes.
async fn check_server(serve: fn(&Site) -> Server) {
    let mut site = Site::new();
    let mut services = site.app.fork();
    services.scope_input::<User>();
    site.app = services.build().unwrap();
    let server = serve(&site);
    let checks = async {
        for prefix in ["", "/cloned", "/second"] {
            check_every_ending(&site, &server, prefix).await;
            check_disconnects(&site, &server, prefix).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), checks).await.expect("a request hangs");
}

#[tokio::test]
async fn with_axum_the_outcome_of_every_request_matches_what_the_client_sees() {
    check_server(serve_with_axum).await;
}

#[tokio::test]
async fn with_actix_the_outcome_of_every_request_matches_what_the_client_sees() {
    check_server(serve_with_actix).await;
}
