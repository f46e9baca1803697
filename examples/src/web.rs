//! The shop's HTTP server. Each request gets its own scope, and therefore its own transaction.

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

/// Returns the shop's routes. Each handler goes through `services.handler`, so that `build()` checks the
/// services that the handler injects.
pub fn routes(services: &mut Builder) -> Router {
    Router::new().route("/orders", post(services.handler(buy)).get(services.handler(list)))
}

/// The web server. It is registered as a singleton, with [`Server::serve`] as its background task.
pub struct Server {
    /// The address that the server listens on.
    pub address: SocketAddr,
    /// The bound socket, until `serve` takes it.
    listener: Mutex<Option<TcpListener>>,
    routes: Router,
    scopes: ScopeFactory,
}

impl Server {
    /// Binds the server to `port` on localhost. If `port` is 0, the operating system picks a free port.
    pub async fn bind(port: u16, routes: Router, scopes: ScopeFactory) -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await;
        let listener = listener.with_context(|| format!("cannot listen on port {port}"))?;
        let address = listener.local_addr()?;
        Ok(Self { address, listener: Mutex::new(Some(listener)), routes, scopes })
    }

    /// Serves requests until `stop` is requested, and then waits for the open requests to finish.
    pub async fn serve(self: Arc<Self>, stop: Stop) -> Result<()> {
        let listener = self.listener.lock().take().context("the server has been run before")?;
        let scopes = ScopeLayer::from(self.scopes.clone())
            .on_request(provide_customer)
            .on_error(|error| client_response(error));
        let router = self.routes.clone().layer(scopes);
        println!("listening on {}; try", self.address);
        println!("  curl -d 'item=atlas&cents=3900' http://{}/orders", self.address);
        Ok(axum::serve(listener, router).with_graceful_shutdown(stop.requested()).await?)
    }
}

/// Provides the request's [`Customer`] to its scope. This example trusts the headers, where a real shop
/// would authenticate the customer.
fn provide_customer(request: &Parts, scope: &Scope) -> Result<()> {
    let header = |name| {
        let value = request.headers.get(name)?;
        Some(String::from_utf8_lossy(value.as_bytes()).into_owned())
    };
    let name = header("x-customer").unwrap_or_else(|| "guest".into());
    Ok(scope.provide(Arc::new(Customer { name, email: header("x-email") }))?)
}

/// The form that a client posts to place an order.
#[derive(Deserialize)]
struct Purchase {
    item: String,
    cents: u32,
}

/// Handles `POST /orders`: places an order, and responds with the receipt.
async fn buy(
    Inject(till): Inject<Till>,
    Inject(customer): Inject<Customer>,
    Form(purchase): Form<Purchase>,
) -> Result<(StatusCode, String), HandlerError> {
    let receipt = till.sell(customer, &purchase.item, Cents(purchase.cents)).await?;
    Ok((StatusCode::CREATED, receipt + "\n"))
}

/// Handles `GET /orders`: responds with one line for each stored order.
async fn list(Inject(orders): Inject<dyn Orders>) -> Result<String, HandlerError> {
    let mut body = String::new();
    for order in orders.all().await? {
        body += &format!("{:?} bought {:?} for {}\n", order.customer, order.item, order.price);
    }
    Ok(body)
}

/// An error from a request handler, which axum converts to a response.
struct HandlerError(anyhow::Error);

impl<E: Into<anyhow::Error>> From<E> for HandlerError {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for HandlerError {
    fn into_response(self) -> Response {
        if let Some(response) = client_response(self.0.as_ref()) {
            return response;
        }
        tracing::error!("a request failed: {:#}", self.0);
        StatusCode::INTERNAL_SERVER_ERROR.into_response()
    }
}

/// PostgreSQL's error code for text that it cannot store, such as a NUL character.
const INVALID_CHARACTER: &str = "22021";

/// Returns the response for an error that the client can act on, such as a declined payment.
/// Returns `None` for an internal error. The error may come from a handler or from a failed commit.
fn client_response(error: &(dyn Error + 'static)) -> Option<Response> {
    let respond =
        |status: StatusCode, why: &str| Some((status, format!("{why}\n")).into_response());
    if let Some(declined) = error.downcast_ref::<Declined>() {
        return respond(StatusCode::PAYMENT_REQUIRED, &declined.to_string());
    }
    match sqlx_cause(error)? {
        sqlx::Error::Database(cause) if cause.is_unique_violation() => {
            respond(StatusCode::CONFLICT, "that has been ordered already")
        }
        sqlx::Error::Database(cause) if cause.code().as_deref() == Some(INVALID_CHARACTER) => {
            respond(StatusCode::UNPROCESSABLE_ENTITY, "the database cannot store a NUL character")
        }
        cause if matches!(cause, sqlx::Error::PoolTimedOut) || is_conflict(cause) => {
            respond(StatusCode::SERVICE_UNAVAILABLE, "the shop is busy; try again")
        }
        _ => None,
    }
}
