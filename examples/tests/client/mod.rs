//! A minimal HTTP client for the tests of the shop's server.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// Awaits `work`, and fails the test if that takes more than a minute.
pub async fn with_timeout<R>(work: impl Future<Output = R>) -> R {
    tokio::time::timeout(Duration::from_secs(60), work).await.expect("the server hung")
}

/// Sends a request to `/orders` as `customer`, and returns the response's status code and body.
/// Returns an error if the server has stopped.
pub async fn request(
    address: SocketAddr,
    method: &str,
    customer: &str,
    form: &str,
) -> io::Result<(u16, String)> {
    let request = format!(
        "{method} /orders HTTP/1.1\r\nhost: shop\r\nconnection: close\r\nx-customer: {customer}\r\n\
         x-email: {customer}@example.com\r\ncontent-type: application/x-www-form-urlencoded\r\n\
         content-length: {}\r\n\r\n{form}",
        form.len(),
    );
    let mut stream = TcpStream::connect(address).await?;
    let mut response = String::new();
    stream.write_all(request.as_bytes()).await?;
    with_timeout(stream.read_to_string(&mut response)).await?;
    let (head, body) = response.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
    // The head starts with a status line such as "HTTP/1.1 201 Created".
    let status = head[9..12].parse().unwrap();
    Ok((status, body.into()))
}
