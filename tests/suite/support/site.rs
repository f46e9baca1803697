//! A test website that behaves the same in every web framework. The site has a route for each way
//! that a request can end, and records the outcome of each request's transaction.

use std::net::{Ipv4Addr, TcpListener};
use std::time::Duration;

use container::Scope;
use container::actix::ScopeMiddleware;
use container::axum::ScopeLayer;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, stream};
use tokio::sync::Notify;

use crate::prelude::*;

/// The name of the request header that makes the commit of that request's transaction fail.
pub const FAIL_COMMIT: &str = "fail-commit";

/// A scope input with the path of the request's URI.
pub struct RequestPath(pub String);

/// A scope input that says whether the request's commit should fail.
pub struct CommitFails(pub bool);

/// A scoped service whose async dispose hook plays the part of a commit or rollback.
pub struct Transaction {
    commit_fails: bool,
}

/// The container of the test website, with the means to observe its requests.
#[derive(Clone)]
pub struct Site {
    pub app: Container,
    /// The outcome with which each transaction was closed, such as `"Success"`.
    pub log: Log,
    /// Notified when a request reaches the handler of the route `hang`.
    pub entered: Arc<Notify>,
}

/// A description of a response, which each framework's handler converts to its own response type.
pub struct Reply {
    pub status: u16,
    /// The value of the `Content-Length` header, if the handler sets that header itself.
    pub content_length: Option<&'static str>,
    pub content: Content,
}

/// The body of a [`Reply`].
pub enum Content {
    Text(String),
    Stream(BoxStream<'static, anyhow::Result<String>>),
}

impl Reply {
    fn text(status: u16, text: &str) -> Self {
        Self { status, content_length: None, content: Content::Text(text.into()) }
    }

    fn stream(status: u16, chunks: BoxStream<'static, anyhow::Result<String>>) -> Self {
        Self { status, content_length: None, content: Content::Stream(chunks) }
    }

    fn with_content_length(self, digits: &'static str) -> Self {
        Self { content_length: Some(digits), ..self }
    }
}

impl Site {
    pub fn new() -> Self {
        let log = Log::default();
        let app = build(|services| {
            let log = log.clone();
            services.scope_input::<RequestPath>();
            services.scope_input::<CommitFails>();
            services
                .register(|fails: &CommitFails| Transaction { commit_fails: fails.0 })
                .scoped()
                .on_dispose_async_with(move |transaction, outcome| {
                    let log = log.clone();
                    async move {
                        // If the response were sent before this hook finished, the delay would let
                        // the test find the log still empty.
                        tokio::time::sleep(Duration::from_millis(2)).await;
                        log.push(format!("{outcome:?}"));
                        anyhow::ensure!(!transaction.commit_fails, "commit failed");
                        Ok(())
                    }
                });
        });
        Self { app, log, entered: Arc::default() }
    }

    /// Returns a new axum layer that begins a transaction for each request.
    pub fn layer(&self) -> ScopeLayer {
        ScopeLayer::new(self.app.clone()).on_request(|request, scope| {
            begin_request(scope, request.uri.path(), request.headers.contains_key(FAIL_COMMIT))
        })
    }

    /// Returns a new actix-web middleware that begins a transaction for each request.
    pub fn middleware(&self) -> ScopeMiddleware {
        ScopeMiddleware::new(self.app.clone()).on_request(|request, scope| {
            begin_request(scope, request.path(), request.headers().contains_key(FAIL_COMMIT))
        })
    }

    /// Handles a request. The last segment of `path` selects the way in which the request ends.
    pub async fn reply(&self, scope: Scope, path: &str) -> Reply {
        // This stream yields "ab" twice, and fails if the scope closes too early.
        let chunks = stream::iter(0..2)
            .then(|_| tokio::task::yield_now())
            .map(move |()| {
                scope.resolve::<Transaction>()?;
                Ok("ab".to_owned())
            })
            .boxed();
        match path.rsplit('/').next().unwrap() {
            "ok" | "unprovided" | "overruled" => Reply::text(200, "ab"),
            "empty" => Reply::text(200, ""),
            "moved" => Reply::text(303, ""),
            "refused" => Reply::text(400, "no"),
            "stream" => Reply::stream(200, chunks),
            "refused-stream" => Reply::stream(400, chunks),
            "unmodified" => Reply::stream(304, chunks),
            "no-content" => Reply::stream(204, chunks),
            "sized" => Reply::stream(200, chunks).with_content_length("4"),
            "short" => Reply::stream(200, chunks).with_content_length("5"),
            "long" => Reply::stream(200, chunks).with_content_length("3"),
            "failing-stream" => {
                let error = stream::iter([Err(anyhow::anyhow!("the stream failed"))]);
                Reply::stream(200, chunks.chain(error).boxed())
            }
            "endless" => Reply::stream(200, chunks.chain(stream::pending()).boxed()),
            "flood" => Reply::stream(200, stream::repeat_with(|| Ok("ab".repeat(1000))).boxed()),
            "panic" => panic!("in a handler"),
            "hang" => {
                self.entered.notify_one();
                std::future::pending().await
            }
            unknown => unreachable!("{unknown}"),
        }
    }
}

/// Provides a request's scope inputs and begins the request's transaction. For a path that ends in
/// `/unprovided`, this function fails after the transaction has begun.
pub fn begin_request(scope: &Scope, path: &str, commit_fails: bool) -> anyhow::Result<()> {
    scope.provide(Arc::new(CommitFails(commit_fails)))?;
    scope.resolve::<Transaction>()?;
    anyhow::ensure!(!path.ends_with("/unprovided"), "secret reason");
    Ok(scope.provide(Arc::new(RequestPath(path.to_owned())))?)
}

/// Binds a non-blocking listener to a free port on loopback.
pub fn listen_on_loopback() -> TcpListener {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    listener.set_nonblocking(true).unwrap();
    listener
}

/// Serves a router on loopback in a new tokio task, and returns the server's address.
pub fn spawn_axum_server(router: axum::Router) -> std::net::SocketAddr {
    let listener = tokio::net::TcpListener::from_std(listen_on_loopback()).unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, router).into_future());
    address
}
