//! Compares the shop's requests per second on localhost with those of the same handler wired by hand.
//! Run it with `.ci/postgres cargo bench -p examples --bench throughput`.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use axum::extract::{Form, State};
use axum::http::{HeaderMap, StatusCode};
use axum::{Router, routing::post};
use shop::adapters::transaction::retry;
use shop::adapters::{Card, Database, OrderTable, OutboxTable, SystemClock, Transaction};
use shop::checkout::Checkout;
use shop::config::Config;
use shop::ports::{Cents, Customer, NewMail};
use shop::web::Server;
use sqlx::AnyPool;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

const CLIENTS: usize = 20;
const ROUNDS: usize = 200;
/// How long each of the two servers is measured in one round.
const MEASUREMENT_TIME: Duration = Duration::from_millis(250);

/// The form that a client posts to place an order.
#[derive(serde::Deserialize)]
struct Purchase {
    item: String,
    cents: u32,
}

/// The singletons of the server that is wired by hand.
struct ByHand {
    pool: AnyPool,
    new_mail: Arc<NewMail>,
    clock: Arc<SystemClock>,
}

/// Does the same work as the shop's `POST /orders` handler, without a container.
async fn buy_by_hand(
    State(shop): State<Arc<ByHand>>,
    headers: HeaderMap,
    Form(purchase): Form<Purchase>,
) -> Result<(StatusCode, String), StatusCode> {
    let header =
        |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into());
    let name = header("x-customer").unwrap_or_else(|| "guest".into());
    let customer = Arc::new(Customer { name, email: header("x-email") });
    let sold = retry(|| async {
        let transaction = Arc::new(Transaction::new(&shop.pool));
        let orders = Arc::new(OrderTable(transaction.clone()));
        let outbox = Arc::new(OutboxTable::new(transaction.clone(), shop.new_mail.clone()));
        let checkout = Checkout::new(
            customer.clone(),
            orders,
            outbox.clone(),
            Arc::new(Card),
            shop.clock.clone(),
        );
        let receipt = checkout.buy(&purchase.item, Cents(purchase.cents)).await?;
        transaction.finish(true).await?;
        outbox.wake_sender()?;
        Ok(receipt)
    });
    let receipt = sold.await.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok((StatusCode::CREATED, receipt + "\n"))
}

async fn serve_by_hand(config: Config) -> Result<SocketAddr> {
    let pool = Database::open(Arc::new(config)).await?.pool;
    let shop = ByHand { pool, new_mail: Arc::default(), clock: Arc::new(SystemClock) };
    let router = Router::new().route("/orders", post(buy_by_hand)).with_state(Arc::new(shop));
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = listener.local_addr()?;
    tokio::spawn(async { axum::serve(listener, router).await });
    Ok(address)
}

async fn serve_shop(config: Config) -> Result<SocketAddr> {
    let app = shop::wiring::web_services(config, 0).build()?;
    tokio::spawn(app.run(std::future::pending::<()>()));
    Ok(app.resolve_async::<Server>().await?.address)
}

/// Places orders on one connection until the time `end`, and returns the number of orders placed.
async fn order_until(end: Instant, address: SocketAddr) -> Result<u32> {
    const ORDER: &[u8] = b"POST /orders HTTP/1.1\r\nhost: shop\r\nx-customer: guest\r\n\
        content-type: application/x-www-form-urlencoded\r\ncontent-length: 16\r\n\r\nitem=pen&cents=1";
    let mut stream = TcpStream::connect(address).await?;
    let mut response = Vec::new();
    let mut orders = 0;
    while Instant::now() < end {
        stream.write_all(ORDER).await?;
        response.clear();
        while !response.ends_with(b"card\n") {
            ensure!(stream.read_buf(&mut response).await? > 0, "the server hung up");
            ensure!(response.starts_with(b"HTTP/1.1 201"), "an order failed");
        }
        orders += 1;
    }
    Ok(orders)
}

async fn requests_per_second(address: SocketAddr) -> Result<f64> {
    let start = Instant::now();
    let clients: JoinSet<_> =
        (0..CLIENTS).map(|_| order_until(start + MEASUREMENT_TIME, address)).collect();
    let orders = clients.join_all().await.into_iter().sum::<Result<u32>>()?;
    Ok(f64::from(orders) / start.elapsed().as_secs_f64())
}

#[tokio::main]
async fn main() -> Result<()> {
    let server = std::env::var("SHOP_POSTGRES").context("run this through .ci/postgres")?;
    let config = || -> Result<Config> {
        Ok(Config {
            database: Some(format!("{server}/postgres").into()),
            ..Config::load(None::<&str>)?
        })
    };
    let shop_address = serve_shop(config()?).await?;
    let hand_address = serve_by_hand(config()?).await?;

    let mut ratios = Vec::new();
    let mut shop_mean = 0.0;
    let mut hand_mean = 0.0;
    for round in 0..ROUNDS {
        // Each server goes first in half the rounds, so that a drift in the machine's speed favours neither.
        let shop_rate;
        let hand_rate;
        if round % 2 == 0 {
            shop_rate = requests_per_second(shop_address).await?;
            hand_rate = requests_per_second(hand_address).await?;
        } else {
            hand_rate = requests_per_second(hand_address).await?;
            shop_rate = requests_per_second(shop_address).await?;
        }
        shop_mean += shop_rate / ROUNDS as f64;
        hand_mean += hand_rate / ROUNDS as f64;
        ratios.push(shop_rate / hand_rate);
    }
    ratios.sort_by(f64::total_cmp);
    let low = ratios[ROUNDS / 4];
    let median = ratios[ROUNDS / 2];
    let high = ratios[ROUNDS * 3 / 4];
    println!("shop {shop_mean:.0} a second, by hand {hand_mean:.0}");
    println!("ratio {median:.3} (quartiles {low:.3} and {high:.3}); the target is 0.97");
    ensure!(median >= 0.97, "the target is missed");
    Ok(())
}
