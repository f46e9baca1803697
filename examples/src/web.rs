//! The shop over HTTP, with a scope, and so a transaction, for each request.

use std::error::Error;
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
use container::{Builder, Scope, ScopeFactory, Stop};
use parking_lot::Mutex;
use serde::Deserialize;
use tokio::net::TcpListener;

use crate::adapters::transaction::{is_conflict, sqlx_cause};
use crate::ports::{Cents, Customer, Declined, Orders};
use crate::till::Till;

/// The routes. Passing each handler through the builder lets `build` check what it injects.
pub fn routes(services: &mut Builder) -> Router {
    Router::new().route("/orders", post(services.handler(buy)).get(services.handler(list)))
}

/// The web server: a service with a task, like any other.
pub struct Server {
    /// Where it listens.
    pub address: SocketAddr,
    listener: Mutex<Option<TcpListener>>,
    routes: Router,
    scopes: ScopeFactory,
}

impl Server {
    /// Listens on loopback. With port 0, the system picks a free one.
    pub async fn bind(port: u16, routes: Router, scopes: ScopeFactory) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await;
        let listener = listener.with_context(|| format!("cannot listen on port {port}"))?;
        let address = listener.local_addr()?;
        Ok(Self { address, listener: Mutex::new(Some(listener)), routes, scopes })
    }

    /// Serves until it is asked to stop, and lets the requests in progress finish.
    pub async fn serve(self: Arc<Self>, stop: Stop) -> Result<()> {
        let listener = self.listener.lock().take().context("the server has been run before")?;
        let scopes = ScopeLayer::from(self.scopes.clone())
            .on_request(provide_customer)
            .on_error(|error| explain(error));
        let router = self.routes.clone().layer(scopes);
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

async fn buy(
    Inject(till): Inject<Till>,
    Inject(customer): Inject<Customer>,
    Form(purchase): Form<Purchase>,
) -> Result<(StatusCode, String), Failure> {
    let receipt = till.sell(customer, &purchase.item, Cents(purchase.cents)).await?;
    Ok((StatusCode::CREATED, receipt + "\n"))
}

async fn list(Inject(orders): Inject<dyn Orders>) -> Result<String, Failure> {
    Ok(orders
        .all()
        .await?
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
        explain(self.0.as_ref()).unwrap_or_else(|| {
            tracing::error!("a request failed: {:#}", self.0);
            StatusCode::INTERNAL_SERVER_ERROR.into_response()
        })
    }
}

/// The response for a failure that a client can act on, from a handler or from the end of its scope.
fn explain(error: &(dyn Error + 'static)) -> Option<Response> {
    let respond =
        |status: StatusCode, why: &str| Some((status, format!("{why}\n")).into_response());
    if let Some(declined) = error.downcast_ref::<Declined>() {
        return respond(StatusCode::PAYMENT_REQUIRED, &declined.to_string());
    }
    match sqlx_cause(error)? {
        sqlx::Error::Database(cause) if cause.is_unique_violation() => {
            respond(StatusCode::CONFLICT, "that has been ordered already")
        }
        sqlx::Error::Database(cause) if cause.code().as_deref() == Some("22021") => {
            respond(StatusCode::UNPROCESSABLE_ENTITY, "the database cannot store a NUL character")
        }
        cause if matches!(cause, sqlx::Error::PoolTimedOut) || is_conflict(cause) => {
            respond(StatusCode::SERVICE_UNAVAILABLE, "the shop is busy; try again")
        }
        _ => None,
    }
}
