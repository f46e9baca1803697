//! A site that is the same in every framework, with a route for each way that a request can end.

use std::time::Duration;

use container::Scope;
use container::actix::ScopeMiddleware;
use container::axum::ScopeLayer;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, stream};
use tokio::sync::Notify;

use crate::prelude::*;

/// Its commit fails if the request has the header `doomed`.
pub struct Transaction {
    is_doomed: bool,
}

#[derive(Clone)]
pub struct Site {
    pub app: Container,
    /// The outcome that each transaction was closed with.
    pub log: Log,
    pub entered: Arc<Notify>,
}

pub struct Reply {
    pub status: u16,
    pub header: Option<(&'static str, &'static str)>,
    pub content: Content,
}

pub enum Content {
    Text(String),
    Stream(BoxStream<'static, anyhow::Result<String>>),
}

impl Site {
    pub fn new() -> Self {
        let log = Log::default();
        let app = build(|s| {
            let log = log.clone();
            s.scope_input::<String>();
            s.scope_input::<bool>();
            s.register(|is_doomed: &bool| Transaction { is_doomed: *is_doomed })
                .scoped()
                .on_dispose_async_with(move |transaction, outcome| {
                    let log = log.clone();
                    async move {
                        // Long enough for a client that is answered too early to see no outcome.
                        tokio::time::sleep(Duration::from_millis(2)).await;
                        log.push(format!("{outcome:?}"));
                        anyhow::ensure!(!transaction.is_doomed, "commit failed");
                        Ok(())
                    }
                });
        });
        Self { app, log, entered: Arc::default() }
    }

    pub fn layer(&self) -> ScopeLayer {
        ScopeLayer::new(self.app.clone()).on_request(|request, scope| {
            begin(scope, request.uri.path(), request.headers.contains_key("doomed"))
        })
    }

    pub fn middleware(&self) -> ScopeMiddleware {
        ScopeMiddleware::new(self.app.clone()).on_request(|request, scope| {
            begin(scope, request.path(), request.headers().contains_key("doomed"))
        })
    }

    /// Goes by the last part of the path.
    pub async fn reply(&self, scope: Scope, path: &str) -> Reply {
        // Says "ab" twice, and needs its scope for each.
        let twice = stream::iter(0..2).then(|_| tokio::task::yield_now()).map(move |()| {
            scope.resolve::<Transaction>()?;
            Ok("ab".to_owned())
        });
        let text = |text: &str| Content::Text(text.into());
        let length = |digits| Some(("content-length", digits));
        let (status, header, content) = match path.rsplit('/').next().unwrap() {
            "ok" | "unprovided" | "overruled" => (200, None, text("ab")),
            "empty" => (200, None, text("")),
            "moved" => (303, None, text("")),
            "refused" => (400, None, text("no")),
            "stream" => (200, None, Content::Stream(twice.boxed())),
            "refused-stream" => (400, None, Content::Stream(twice.boxed())),
            "unmodified" => (304, None, Content::Stream(twice.boxed())),
            "no-content" => (204, None, Content::Stream(twice.boxed())),
            "sized" => (200, length("4"), Content::Stream(twice.boxed())),
            "short" => (200, length("5"), Content::Stream(twice.boxed())),
            "long" => (200, length("3"), Content::Stream(twice.boxed())),
            "torn" => {
                let error = stream::iter([Err(anyhow::anyhow!("torn"))]);
                (200, None, Content::Stream(twice.chain(error).boxed()))
            }
            "endless" => (200, None, Content::Stream(twice.chain(stream::pending()).boxed())),
            "flood" => {
                let flood = stream::repeat_with(|| Ok("ab".repeat(1000)));
                (200, None, Content::Stream(flood.boxed()))
            }
            "panic" => panic!("in a handler"),
            "hang" => {
                self.entered.notify_one();
                std::future::pending().await
            }
            unknown => unreachable!("{unknown}"),
        };
        Reply { status, header, content }
    }
}

/// Provides a request's inputs, and begins its transaction.
pub fn begin(scope: &Scope, path: &str, is_doomed: bool) -> anyhow::Result<()> {
    scope.provide(Arc::new(is_doomed))?;
    scope.resolve::<Transaction>()?;
    anyhow::ensure!(!path.ends_with("/unprovided"), "secret reason");
    Ok(scope.provide(Arc::new(path.to_owned()))?)
}
