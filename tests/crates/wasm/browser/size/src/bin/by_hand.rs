//! Builds and closes the services without the container.

use std::sync::Arc;

use anyhow::Result;
use size::{Config, Connection, Session, block_on};

fn main() -> Result<()> {
    block_on(async {
        let connection = Arc::new(Connection::open(Arc::new(Config(80))).await?);
        let session = Arc::new(Session(connection.clone()));
        assert_eq!(session.port(), 80);
        connection.close().await
    })
}
