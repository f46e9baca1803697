//! One table of the ways that a request can end, run against each framework's real server.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::time::Duration;

use axum::http::{Request, Version};
use futures_util::future::LocalBoxFuture;
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::prelude::*;
use crate::support::site::{Content, Reply, Site};

/// An input of the outer middleware, which also turns the answer to `…/overruled` into a 409.
struct User;

/// Serves the site at `/`, under a clone of its layer at `/cloned`, and under a second layer that
/// provides the same inputs at `/second`.
struct Server {
    address: SocketAddr,
    drained: Box<dyn Fn() -> LocalBoxFuture<'static, ()>>,
}

fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    listener.set_nonblocking(true).unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

fn serve_with_axum(site: &Site) -> Server {
    use axum::body::Body;
    use axum::http::{StatusCode, Uri};
    use axum::middleware::{Next, from_fn};
    use axum::response::{IntoResponse, Response};
    use axum::{Router, routing::get};
    use container::Scope;
    use container::axum::Inject;

    async fn outer(scope: Scope, request: Request<Body>, next: Next) -> Response {
        scope.provide(Arc::new(User)).unwrap();
        let is_overruled = request.uri().path().ends_with("/overruled");
        let response = next.run(request).await;
        if is_overruled { StatusCode::CONFLICT.into_response() } else { response }
    }

    let (scopes, second, site) = (site.layer(), site.layer(), site.clone());
    let handler = async move |scope: Scope, _: Inject<User>, uri: Uri| {
        let Reply { status, header, content } = site.reply(scope, uri.path()).await;
        let mut response = Response::builder().status(status);
        if let Some((name, value)) = header {
            response = response.header(name, value);
        }
        match content {
            Content::Text(text) => response.body(Body::from(text)).unwrap(),
            Content::Stream(stream) => response.body(Body::from_stream(stream)).unwrap(),
        }
    };
    let routes = Router::new()
        .route("/unresolved", get(async |_: Inject<A>| {}))
        .route("/{ending}", get(handler));
    let router = (routes.clone())
        .nest("/cloned", routes.clone().layer(scopes.clone()))
        .nest("/second", routes.layer(second))
        .layer(from_fn(outer))
        .layer(scopes.clone());
    let (listener, address) = listen();
    let listener = tokio::net::TcpListener::from_std(listener).unwrap();
    tokio::spawn(axum::serve(listener, router).into_future());
    let drained = move || {
        let scopes = scopes.clone();
        Box::pin(async move { scopes.drained().await }) as _
    };
    Server { address, drained: Box::new(drained) }
}

fn serve_with_actix(site: &Site) -> Server {
    use actix_web::body::MessageBody;
    use actix_web::dev::{ServiceRequest, ServiceResponse};
    use actix_web::middleware::{Next, from_fn};
    use actix_web::{App, HttpRequest, HttpResponse, HttpServer, web};
    use container::Scope;
    use container::actix::Inject;
    use futures_util::TryStreamExt;

    async fn outer(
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
        let Reply { status, header, content } = site.reply(scope, request.path()).await;
        let mut response = HttpResponse::build(status.try_into().unwrap());
        if let Some(header) = header {
            response.insert_header(header);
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

    let (scopes, second) = (site.middleware(), site.middleware());
    let (first, site) = (scopes.clone(), web::Data::new(site.clone()));
    let app = move || {
        App::new()
            .app_data(site.clone())
            .service(web::scope("/cloned").configure(routes).wrap(first.clone()))
            .service(web::scope("/second").configure(routes).wrap(second.clone()))
            .configure(routes)
            .wrap(from_fn(outer))
            .wrap(first.clone())
    };
    let (listener, address) = listen();
    let server = HttpServer::new(app).workers(2).disable_signals().h1_allow_half_closed(false);
    tokio::spawn(server.listen(listener).unwrap().run());
    let drained = move || {
        let scopes = scopes.clone();
        Box::pin(async move { scopes.drained().await }) as _
    };
    Server { address, drained: Box::new(drained) }
}

/// The status and the body, or nothing if the response was not whole.
type Seen<'a> = Option<(u16, &'a str)>;

const BROKEN: Seen = None;
const HIDDEN: Seen = Some((500, "Internal Server Error"));

/// A request, what the client sees, what it sees if the hook fails, and what the hook is told.
const ENDINGS: &[(&str, Seen, Seen, &str)] = &[
    ("GET /ok 1.1", Some((200, "ab")), HIDDEN, "Success"),
    ("GET /empty 1.1", Some((200, "")), HIDDEN, "Success"),
    ("GET /moved 1.1", Some((303, "")), HIDDEN, "Success"),
    ("GET /refused 1.1", Some((400, "no")), Some((400, "no")), "Failed"),
    ("GET /overruled 1.1", Some((409, "")), Some((409, "")), "Failed"),
    ("GET /unresolved 1.1", HIDDEN, HIDDEN, "Failed"),
    ("GET /unprovided 1.1", HIDDEN, HIDDEN, "Failed"),
    ("GET /panic 1.1", BROKEN, BROKEN, "Panicked"),
    ("GET /stream 1.1", Some((200, "abab")), BROKEN, "Success"),
    ("GET /refused-stream 1.1", Some((400, "abab")), BROKEN, "Failed"),
    ("GET /sized 1.1", Some((200, "abab")), BROKEN, "Success"),
    ("GET /long 1.1", Some((200, "aba")), BROKEN, "Success"),
    ("GET /short 1.1", BROKEN, BROKEN, "Failed"),
    ("GET /torn 1.1", BROKEN, BROKEN, "Failed"),
    ("HEAD /stream 1.1", Some((200, "")), Some((500, "")), "Success"),
    ("HEAD /short 1.1", Some((200, "")), Some((500, "")), "Success"),
    ("GET /unmodified 1.1", Some((304, "")), HIDDEN, "Success"),
    ("GET /no-content 1.1", Some((204, "")), HIDDEN, "Success"),
    ("GET /ok 1.0", Some((200, "ab")), HIDDEN, "Success"),
    ("GET /stream 1.0", Some((200, "abab")), HIDDEN, "Success"),
    ("GET /torn 1.0", HIDDEN, HIDDEN, "Failed"),
    ("GET /sized 1.0", Some((200, "abab")), BROKEN, "Success"),
    ("GET /short 1.0", BROKEN, BROKEN, "Failed"),
];

impl Server {
    async fn ask(&self, request: Request<String>) -> hyper::Result<(u16, String)> {
        let socket = TokioIo::new(TcpStream::connect(self.address).await.unwrap());
        let (mut client, connection) = hyper::client::conn::http1::handshake(socket).await?;
        tokio::spawn(connection);
        let (head, body) = client.send_request(request).await?.into_parts();
        let text = String::from_utf8(body.collect().await?.to_bytes().into()).unwrap();
        Ok((head.status.as_u16(), text))
    }

    async fn send(&self, line: &str) -> TcpStream {
        let mut client = TcpStream::connect(self.address).await.unwrap();
        client.write_all(format!("{line}\r\nhost: test\r\n\r\n").as_bytes()).await.unwrap();
        client
    }
}

async fn every_ending_agrees_with_the_client(site: &Site, server: &Server, prefix: &str) {
    for &(line, seen, seen_if_doomed, outcome) in ENDINGS {
        for (is_doomed, expected) in [(false, seen), (true, seen_if_doomed)] {
            let [method, path, version] = line.split(' ').collect::<Vec<_>>()[..] else {
                unreachable!("{line}");
            };
            let request = Request::builder()
                .method(method)
                .uri(format!("{prefix}{path}"))
                .version(if version == "1.0" { Version::HTTP_10 } else { Version::HTTP_11 })
                .header("host", "test")
                .header(if is_doomed { "doomed" } else { "spared" }, "yes");
            let seen = server.ask(request.body(String::new()).unwrap()).await.ok();
            let seen = seen.as_ref().map(|(status, text)| (*status, text.as_str()));
            // A whole response comes only after the hook.
            if seen == BROKEN {
                (server.drained)().await;
            }
            let case = format!("{line} under {prefix:?}, doomed: {is_doomed}");
            assert_eq!((seen, site.log.take()), (expected, vec![outcome.into()]), "{case}");
        }
    }
}

async fn a_client_that_leaves_closes_the_scope(site: &Site, server: &Server, prefix: &str) {
    let client = server.send(&format!("GET {prefix}/hang HTTP/1.1")).await;
    site.entered.notified().await;
    drop(client);
    (server.drained)().await;
    assert_eq!(site.log.take(), ["Dropped"]);

    // Over HTTP/1.0 these are held back at first, until the limit of time or of size.
    for line in ["endless HTTP/1.1", "endless HTTP/1.0", "flood HTTP/1.0"] {
        let mut client = server.send(&format!("GET {prefix}/{line}")).await;
        client.read_u8().await.unwrap();
        assert!(site.log.take().is_empty(), "{line}");
        drop(client);
        (server.drained)().await;
        assert_eq!(site.log.take(), ["Dropped"], "{line}");
    }
}

async fn check(serve: fn(&Site) -> Server) {
    let mut site = Site::new();
    let mut services = site.app.fork();
    services.scope_input::<User>();
    site.app = services.build().unwrap();
    let server = serve(&site);
    let checks = async {
        for prefix in ["", "/cloned", "/second"] {
            every_ending_agrees_with_the_client(&site, &server, prefix).await;
            a_client_that_leaves_closes_the_scope(&site, &server, prefix).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), checks).await.expect("a request hangs");
}

#[tokio::test]
async fn with_axum_the_outcome_of_every_request_matches_what_the_client_sees() {
    check(serve_with_axum).await;
}

#[tokio::test]
async fn with_actix_the_outcome_of_every_request_matches_what_the_client_sees() {
    check(serve_with_actix).await;
}
