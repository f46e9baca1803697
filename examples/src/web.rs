//! The shop over HTTP, with a scope, and so a transaction, for each request.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, Result};
use axum::Router;
use axum::extract::Form;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use container::axum::{Inject, ScopeLayer};
use container::{Scope, ScopeFactory, Stop};
use parking_lot::Mutex;
use serde::Deserialize;
use tokio::net::TcpListener;

use crate::checkout::Checkout;
use crate::ports::{Cents, Customer, Declined, Orders};

/// The web server: a service with a task, like any other.
pub struct Server {
    /// Where it listens.
    pub address: SocketAddr,
    listener: Mutex<Option<TcpListener>>,
    scopes: ScopeFactory,
}

impl Server {
    /// Listens on loopback. With port 0, the system picks a free one.
    pub async fn bind(port: u16, scopes: ScopeFactory) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await;
        let listener = listener.with_context(|| format!("cannot listen on port {port}"))?;
        Ok(Self { address: listener.local_addr()?, listener: Mutex::new(Some(listener)), scopes })
    }

    /// Serves until it is asked to stop, and lets the requests in progress finish.
    pub async fn serve(self: Arc<Self>, stop: Stop) -> Result<()> {
        let listener = self.listener.lock().take().context("the server has been run before")?;
        let scopes = ScopeLayer::from(self.scopes.clone()).on_request(provide_customer);
        let router = Router::new().route("/orders", post(buy).get(list)).layer(scopes);
        println!("listening on {}; try", self.address);
        println!("  curl -d 'item=atlas&cents=3900' http://{}/orders", self.address);
        Ok(axum::serve(listener, router).with_graceful_shutdown(stop.requested()).await?)
    }
}

/// A real shop would authenticate. This one believes the headers.
fn provide_customer(request: &Parts, scope: &Scope) -> Result<()> {
    let header = |name| {
        request.headers.get(name).map(|it| String::from_utf8_lossy(it.as_bytes()).into_owned())
    };
    let name = header("x-customer").unwrap_or_else(|| "guest".into());
    Ok(scope.provide(Arc::new(Customer { name, email: header("x-email") }))?)
}

#[derive(Deserialize)]
struct Purchase {
    item: String,
    cents: u32,
}

/// The form is read before the checkout is resolved, so that a slow upload holds no transaction.
async fn buy(
    scope: Scope,
    Form(purchase): Form<Purchase>,
) -> Result<(StatusCode, String), Failure> {
    let checkout = scope.resolve_async::<Checkout>().await?;
    Ok((StatusCode::CREATED, checkout.buy(&purchase.item, Cents(purchase.cents))? + "\n"))
}

async fn list(Inject(orders): Inject<dyn Orders>) -> Result<String, Failure> {
    Ok(orders
        .all()?
        .iter()
        .map(|it| format!("{:?} bought {:?} for {}\n", it.customer, it.item, it.price))
        .collect())
}

struct Failure(anyhow::Error);

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        if let Some(declined) = self.0.downcast_ref::<Declined>() {
            return (StatusCode::PAYMENT_REQUIRED, format!("{declined}\n")).into_response();
        }
        tracing::error!("a request failed: {:#}", self.0);
        StatusCode::INTERNAL_SERVER_ERROR.into_response()
    }
}
