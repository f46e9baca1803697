//! The services that both programs build, and an executor to run the programs on.

use std::hint::black_box;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use anyhow::Result;

/// The settings of the program.
pub struct Config(pub u32);

/// A service with an async constructor and an async dispose hook.
pub struct Connection(u32);

impl Connection {
    pub async fn open(config: Arc<Config>) -> Result<Self> {
        anyhow::ensure!(black_box(config.0) > 0, "no port is configured");
        Ok(Self(config.0))
    }

    pub async fn close(self: Arc<Self>) -> Result<()> {
        black_box(self.0);
        Ok(())
    }
}

/// A service that is built once for each scope.
pub struct Session(pub Arc<Connection>);

impl Session {
    pub fn port(&self) -> u32 {
        self.0.0
    }
}

/// Polls `work` until it completes.
pub fn block_on<R>(work: impl Future<Output = R>) -> R {
    let mut work = pin!(work);
    loop {
        if let Poll::Ready(result) = work.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return result;
        }
    }
}
