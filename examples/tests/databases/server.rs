//! Runs the shop's server as a child process, and generates load for that server.

use std::net::SocketAddr;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use sqlx::{AnyConnection, Connection};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::process::{Child, Command};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use crate::client::{request, with_timeout};

/// Creates a temporary directory that contains a `shop.toml` with these settings.
pub fn shop_folder(database: &str, grace_seconds: u64) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let config = format!(
        "shop = 'S'\npayment = 'card'\ndatabase = '{database}'\ngrace_seconds = {grace_seconds}"
    );
    std::fs::write(folder.path().join("shop.toml"), config).unwrap();
    folder
}

/// A running process of the shop's `server` program.
pub struct Server {
    process: Child,
    pub address: SocketAddr,
    /// The task that reads the server's output. When the process exits, it returns the customers who got a receipt.
    mailed: JoinHandle<Vec<String>>,
    log: JoinHandle<String>,
}

/// The exit code and output of a server process that has stopped.
pub struct ServerExit {
    /// The exit code, or `None` if a signal killed the process.
    pub code: Option<i32>,
    /// The names of the customers who were mailed a receipt, in the order of sending.
    pub mailed: Vec<String>,
    /// Everything that the process wrote to standard error.
    pub log: String,
}

impl Server {
    /// Starts the server with the `shop.toml` in `folder`, and waits until the server is listening.
    pub async fn start(folder: &Path) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_server"));
        command.args(["0", "shop.toml"]).current_dir(folder).kill_on_drop(true);
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let first = with_timeout(lines.next_line()).await.unwrap().unwrap();
        let address = between(&first, "listening on ", ";").unwrap().parse().unwrap();
        let mailed = tokio::spawn(async move {
            let mut mailed = Vec::new();
            while let Some(line) = lines.next_line().await.unwrap() {
                if let Some(customer) = between(&line, "mail from S to ", "@") {
                    mailed.push(customer.to_owned());
                }
            }
            mailed
        });
        let mut stderr = process.stderr.take().unwrap();
        let log = tokio::spawn(async move {
            let mut log = String::new();
            stderr.read_to_string(&mut log).await.unwrap();
            log
        });
        Self { process, address, mailed, log }
    }

    /// Sends the server a signal such as "TERM", and waits for the process to exit.
    pub async fn stop(mut self, signal: &str) -> ServerExit {
        let kill = format!("kill -{signal} {}", self.process.id().unwrap());
        assert!(Command::new("sh").args(["-c", &kill]).status().await.unwrap().success());
        let code = with_timeout(self.process.wait()).await.unwrap().code();
        ServerExit { code, mailed: self.mailed.await.unwrap(), log: self.log.await.unwrap() }
    }
}

/// Returns the part of `text` between the first `start` and the next `end`.
fn between<'a>(text: &'a str, start: &str, end: &str) -> Option<&'a str> {
    let (_, rest) = text.split_once(start)?;
    let (middle, _) = rest.split_once(end)?;
    Some(middle)
}

/// Twenty clients that place orders until their server stops, which is more clients than database connections.
/// Every third order is declined. For every fifth order, the client disconnects without waiting for the response.
pub struct Load {
    acknowledgements: mpsc::UnboundedReceiver<String>,
    acknowledged: Vec<String>,
}

impl Load {
    /// Starts the clients, divided evenly among `servers`.
    pub fn start(servers: &[&Server]) -> Self {
        let (acknowledge, acknowledgements) = mpsc::unbounded_channel();
        for client in 0..20 {
            let address = servers[client % servers.len()].address;
            tokio::spawn(keep_ordering(address, client, acknowledge.clone()));
        }
        Self { acknowledgements, acknowledged: Vec::new() }
    }

    /// Waits until the servers have acknowledged 150 more orders, counted from this call.
    pub async fn wait_for_more_orders(&mut self) {
        while let Ok(customer) = self.acknowledgements.try_recv() {
            self.acknowledged.push(customer);
        }
        for _ in 0..150 {
            self.acknowledged.push(with_timeout(self.acknowledgements.recv()).await.unwrap());
        }
    }

    /// Waits until the servers have stopped, and returns the sorted names of the customers whose orders got a 201.
    pub async fn acknowledged(mut self) -> Vec<String> {
        while let Some(customer) = with_timeout(self.acknowledgements.recv()).await {
            self.acknowledged.push(customer);
        }
        self.acknowledged.sort();
        self.acknowledged
    }
}

/// Places orders until the server stops, and sends the customer's name to `done` for each order that gets a 201.
async fn keep_ordering(address: SocketAddr, client: usize, done: mpsc::UnboundedSender<String>) {
    for order in 0.. {
        let is_declined = order % 3 == 0;
        let kind = if is_declined { "declined" } else { "paid" };
        let cents = if is_declined { 99_999 } else { 1 };
        let form = format!("item=pen&cents={cents}");
        if order % 5 == 0 {
            let customer = format!("gone-{kind}-{client}-{order}");
            let timeout = Duration::from_millis(order / 5 % 30);
            let _ = tokio::time::timeout(timeout, request(address, "POST", &customer, &form)).await;
            continue;
        }
        let customer = format!("{kind}-{client}-{order}");
        match request(address, "POST", &customer, &form).await {
            Ok((201, _)) => done.send(customer).unwrap(),
            Ok(_) => {}
            Err(_) => return,
        }
    }
}

/// Sends `signal` to the server while clients are placing orders. Returns the customers whose orders were
/// acknowledged, and the server's exit code and output.
pub async fn stop_under_load(server: Server, signal: &str) -> (Vec<String>, ServerExit) {
    let mut load = Load::start(&[&server]);
    load.wait_for_more_orders().await;
    let exit = server.stop(signal).await;
    (load.acknowledged().await, exit)
}

/// Returns the sorted customer names of all stored orders. Asserts that no order is stored twice, and that no
/// declined order is stored.
pub async fn stored_customers(url: &str) -> Vec<String> {
    let select = sqlx::query_scalar("SELECT customer FROM orders");
    let mut stored: Vec<String> = select.fetch_all(&mut connect(url).await).await.unwrap();
    stored.sort();
    assert!(stored.windows(2).all(|pair| pair[0] != pair[1]), "{stored:?}");
    assert!(stored.iter().all(|customer| !customer.contains("declined")), "{stored:?}");
    stored
}

/// Returns the customers in `stored` whose clients waited for a response. A client that disconnected early
/// cannot know whether its order was stored.
pub fn without_disconnected(stored: &[String]) -> Vec<String> {
    stored.iter().filter(|customer| !customer.starts_with("gone")).cloned().collect()
}

pub async fn connect(url: &str) -> AnyConnection {
    sqlx::any::install_default_drivers();
    AnyConnection::connect(url).await.unwrap()
}
