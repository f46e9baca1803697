//! The server as a real process, and clients for it.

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

use crate::client::{in_time, request};

pub fn shop_folder(database: &str, grace_seconds: u64) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let config = format!(
        "shop = 'S'\npayment = 'card'\ndatabase = '{database}'\ngrace_seconds = {grace_seconds}"
    );
    std::fs::write(folder.path().join("shop.toml"), config).unwrap();
    folder
}

pub struct Server {
    process: Child,
    pub address: SocketAddr,
    /// The customers that were mailed, once the process has ended.
    mailed: JoinHandle<Vec<String>>,
    log: JoinHandle<String>,
}

pub struct Ended {
    pub code: Option<i32>,
    pub mailed: Vec<String>,
    pub log: String,
}

impl Server {
    pub async fn start(folder: &Path) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_server"));
        command.args(["0", "shop.toml"]).current_dir(folder).kill_on_drop(true);
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let first = in_time(lines.next_line()).await.unwrap().unwrap();
        let address = between(&first, "listening on ", ";").unwrap().parse().unwrap();
        let mailed = tokio::spawn(async move {
            let mut mailed = Vec::new();
            while let Some(line) = lines.next_line().await.unwrap() {
                mailed.extend(between(&line, "mail from S to ", "@").map(String::from));
            }
            mailed
        });
        let (mut stderr, mut log) = (process.stderr.take().unwrap(), String::new());
        let log =
            tokio::spawn(
                async move { stderr.read_to_string(&mut log).await.map(|_| log).unwrap() },
            );
        Self { process, address, mailed, log }
    }

    pub async fn end(mut self, signal: &str) -> Ended {
        let kill = format!("kill -{signal} {}", self.process.id().unwrap());
        assert!(Command::new("sh").args(["-c", &kill]).status().await.unwrap().success());
        let code = in_time(self.process.wait()).await.unwrap().code();
        Ended { code, mailed: self.mailed.await.unwrap(), log: self.log.await.unwrap() }
    }
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> Option<&'a str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}

/// Twenty clients, which is more than there are connections. They order until the server has gone.
/// Every third order is declined, and in every fifth the client hangs up without an answer.
pub struct Load {
    acknowledgements: mpsc::UnboundedReceiver<String>,
    acknowledged: Vec<String>,
}

impl Load {
    pub fn on(servers: &[&Server]) -> Self {
        let (acknowledge, acknowledgements) = mpsc::unbounded_channel();
        for client in 0..20 {
            let address = servers[client % servers.len()].address;
            tokio::spawn(keep_ordering(address, client, acknowledge.clone()));
        }
        Self { acknowledgements, acknowledged: Vec::new() }
    }

    pub async fn more_orders(&mut self) {
        while let Ok(customer) = self.acknowledgements.try_recv() {
            self.acknowledged.push(customer);
        }
        for _ in 0..150 {
            self.acknowledged.push(in_time(self.acknowledgements.recv()).await.unwrap());
        }
    }

    /// The customers whose orders were acknowledged, once the servers have gone.
    pub async fn acknowledged(mut self) -> Vec<String> {
        while let Some(customer) = in_time(self.acknowledgements.recv()).await {
            self.acknowledged.push(customer);
        }
        self.acknowledged.sort();
        self.acknowledged
    }
}

async fn keep_ordering(address: SocketAddr, client: usize, done: mpsc::UnboundedSender<String>) {
    for order in 0.. {
        let (kind, cents) = if order % 3 == 0 { ("declined", 99_999) } else { ("paid", 1) };
        let form = format!("item=pen&cents={cents}");
        if order % 5 == 0 {
            let customer = format!("gone-{kind}-{client}-{order}");
            let patience = Duration::from_millis(order / 5 % 30);
            let _ =
                tokio::time::timeout(patience, request(address, "POST", &customer, &form)).await;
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

/// The signal comes in the midst of the load.
pub async fn end_under_load(server: Server, signal: &str) -> (Vec<String>, Ended) {
    let mut load = Load::on(&[&server]);
    load.more_orders().await;
    let ended = server.end(signal).await;
    (load.acknowledged().await, ended)
}

/// Sorted, and checked for what must never be stored: an order twice, or one that was declined.
pub async fn stored_customers(url: &str) -> Vec<String> {
    let select = sqlx::query_scalar("SELECT customer FROM orders");
    let mut stored: Vec<String> = select.fetch_all(&mut connect(url).await).await.unwrap();
    stored.sort();
    assert!(stored.windows(2).all(|pair| pair[0] != pair[1]), "{stored:?}");
    assert!(stored.iter().all(|customer| !customer.contains("declined")), "{stored:?}");
    stored
}

/// A client that hung up cannot know whether its order was stored.
pub fn who_stayed(stored: &[String]) -> Vec<String> {
    stored.iter().filter(|customer| !customer.starts_with("gone")).cloned().collect()
}

pub async fn connect(url: &str) -> AnyConnection {
    sqlx::any::install_default_drivers();
    AnyConnection::connect(url).await.unwrap()
}
