//! A customer of the shop, over a loopback socket.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// Fails the test if `work` hangs.
pub async fn in_time<R>(work: impl Future<Output = R>) -> R {
    tokio::time::timeout(Duration::from_secs(60), work).await.expect("the server hung")
}

/// The status and the body, or an error if the server has gone.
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
    let (mut stream, mut response) = (TcpStream::connect(address).await?, String::new());
    stream.write_all(request.as_bytes()).await?;
    in_time(stream.read_to_string(&mut response)).await?;
    let (head, body) = response.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
    Ok((head[9..12].parse().unwrap(), body.into()))
}
