//! The server as a real process with a database file, stopped in each way that a process can be.
#![cfg(unix)]

mod client;

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use client::{in_time, request};
use rusqlite::Connection;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::process::{Child, Command};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

fn shop_folder(grace_seconds: u64) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let config = format!(
        "shop = 'S'\npayment = 'card'\ndatabase = 'shop.db'\ngrace_seconds = {grace_seconds}"
    );
    std::fs::write(folder.path().join("shop.toml"), config).unwrap();
    folder
}

struct Server {
    process: Child,
    address: SocketAddr,
    /// The customers that were mailed, once the process has ended.
    mailed: JoinHandle<Vec<String>>,
}

struct Ended {
    code: Option<i32>,
    mailed: Vec<String>,
    log: String,
}

impl Server {
    async fn start(folder: &Path) -> Self {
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
        Self { process, address, mailed }
    }

    async fn end(self, signal: &str) -> Ended {
        let kill = format!("kill -{signal} {}", self.process.id().unwrap());
        assert!(Command::new("sh").args(["-c", &kill]).status().await.unwrap().success());
        let output = in_time(self.process.wait_with_output()).await.unwrap();
        let log = String::from_utf8(output.stderr).unwrap();
        Ended { code: output.status.code(), mailed: self.mailed.await.unwrap(), log }
    }
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> Option<&'a str> {
    Some(text.split_once(start)?.1.split_once(end)?.0)
}

fn stored_customers(folder: &Path) -> Vec<String> {
    let database = Connection::open(folder.join("shop.db")).unwrap();
    let mut query = database.prepare("SELECT customer FROM orders ORDER BY customer").unwrap();
    query.query_map((), |row| row.get(0)).unwrap().map(Result::unwrap).collect()
}

/// Eight clients order until the server has gone, and every third order is declined. The signal
/// comes in the midst of that. Gives the customers whose orders were acknowledged.
async fn end_under_load(server: Server, signal: &str) -> (Vec<String>, Ended) {
    let (acknowledge, mut acknowledgements) = mpsc::unbounded_channel();
    for client in 0..8 {
        let (address, acknowledge) = (server.address, acknowledge.clone());
        tokio::spawn(async move {
            for order in 0.. {
                let (kind, cents) = if order % 3 == 0 { ("declined", 99_999) } else { ("paid", 1) };
                let (customer, form) =
                    (format!("{kind}-{client}-{order}"), format!("item=pen&cents={cents}"));
                match request(address, "POST", &customer, &form).await {
                    Ok((201, _)) => acknowledge.send(customer).unwrap(),
                    Ok(_) => {}
                    Err(_) => return,
                }
            }
        });
    }
    drop(acknowledge);

    let mut acknowledged = Vec::new();
    while acknowledged.len() < 150 {
        acknowledged.push(in_time(acknowledgements.recv()).await.unwrap());
    }
    let ended = server.end(signal).await;
    while let Some(customer) = in_time(acknowledgements.recv()).await {
        acknowledged.push(customer);
    }
    acknowledged.sort();
    (acknowledged, ended)
}

#[tokio::test]
async fn after_a_signal_to_stop_each_acknowledged_order_is_stored_and_mailed_once() {
    for signal in ["TERM", "INT"] {
        let folder = shop_folder(50);
        let (acknowledged, mut ended) =
            end_under_load(Server::start(folder.path()).await, signal).await;
        ended.mailed.sort();
        assert_eq!(ended.code, Some(0), "{}", ended.log);
        assert!(acknowledged.iter().all(|customer| customer.starts_with("paid")));
        assert_eq!(stored_customers(folder.path()), acknowledged);
        assert_eq!(ended.mailed, acknowledged);
    }
}

#[tokio::test]
async fn after_a_kill_and_a_restart_no_order_or_receipt_is_lost() {
    let folder = shop_folder(50);
    let (acknowledged, killed) = end_under_load(Server::start(folder.path()).await, "KILL").await;
    let restarted = Server::start(folder.path()).await.end("TERM").await;
    assert_eq!((killed.code, restarted.code), (None, Some(0)));

    // The kill may fall between a commit and its response, or between a mail and its commit.
    let stored = stored_customers(folder.path());
    let mailed: Vec<_> = killed.mailed.into_iter().chain(restarted.mailed).collect();
    assert!(acknowledged.iter().all(|customer| stored.contains(customer)));
    assert!(stored.iter().all(|customer| customer.starts_with("paid")));
    assert!(mailed.len() <= stored.len() + 1);
    assert_eq!(Vec::from_iter(BTreeSet::from_iter(mailed)), stored);
}

#[tokio::test]
async fn an_order_whose_commit_fails_gets_no_receipt() {
    let folder = shop_folder(50);
    let server = Server::start(folder.path()).await;
    let reader = Connection::open(folder.path().join("shop.db")).unwrap();
    reader.execute_batch("BEGIN; CREATE TEMP TABLE copy AS SELECT * FROM orders").unwrap();
    let order = async |customer| {
        request(server.address, "POST", customer, "item=pen&cents=1").await.unwrap().0
    };
    assert_eq!(order("locked-out").await, 500);
    drop(reader);
    assert_eq!(order("next").await, 201);

    assert_eq!(server.end("TERM").await.mailed, ["next"]);
    assert_eq!(stored_customers(folder.path()), ["next"]);
}

#[tokio::test]
async fn a_stalled_upload_holds_the_server_no_longer_than_the_grace() {
    let folder = shop_folder(1);
    let server = Server::start(folder.path()).await;
    let mut upload = TcpStream::connect(server.address).await.unwrap();
    let head = "POST /orders HTTP/1.1\r\nhost: shop\r\nexpect: 100-continue\r\n\
                content-type: application/x-www-form-urlencoded\r\ncontent-length: 99\r\n\r\n";
    upload.write_all(head.as_bytes()).await.unwrap();
    // The server says to continue once the handler is reading the body.
    in_time(upload.read_exact(&mut [0; 12])).await.unwrap();
    assert_eq!(request(server.address, "POST", "other", "item=pen&cents=1").await.unwrap().0, 201);

    let ended = tokio::time::timeout(Duration::from_secs(30), server.end("TERM")).await.unwrap();
    assert_eq!((ended.code, ended.mailed), (Some(1), vec!["other".into()]));
    let error = ended.log.split_once("error: ").unwrap().1;
    assert!(error.contains("grace") && error.contains("Server"), "{error}");
}
