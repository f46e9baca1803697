//! Sends what is in the outbox, in the background.
//!
//! A message leaves the outbox only once it has been sent. So none is lost, though one may be sent
//! twice if the process dies between the sending and the commit.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use container::{Lazy, ScopeFactory, Stop};

use crate::ports::{Mailer, Outbox};

const PAUSE_BETWEEN_ROUNDS: Duration = Duration::from_millis(250);

/// One job, with a transaction of its own.
pub struct Delivery {
    outbox: Arc<dyn Outbox>,
    mailer: Lazy<dyn Mailer>,
}

impl Delivery {
    /// The mailer is lazy, so that it starts only when there is mail.
    pub fn new(outbox: Arc<dyn Outbox>, mailer: Lazy<dyn Mailer>) -> Self {
        Self { outbox, mailer }
    }

    /// After an error, the rollback puts the message back.
    pub fn send(&self, number: i64) -> Result<()> {
        let mail = self.outbox.take(number)?;
        self.mailer.get()?.send(&mail.to, &mail.text)
    }
}

/// The worker. It lives as long as the application, and opens a scope for each job.
pub struct ReceiptSender {
    deliveries: ScopeFactory<Delivery>,
}

impl ReceiptSender {
    /// Taking a scope factory lets `build` check all that a job needs.
    pub fn new(deliveries: ScopeFactory<Delivery>) -> Self {
        Self { deliveries }
    }

    /// The background task. After the request to stop, it makes one more round.
    pub async fn work(self: Arc<Self>, stop: Stop) -> Result<()> {
        loop {
            let is_last_round = stop.is_requested();
            if let Err(error) = self.send_waiting().await {
                tracing::warn!("cannot read the outbox: {error:#}");
            }
            if is_last_round {
                return Ok(());
            }
            tokio::select! {
                () = tokio::time::sleep(PAUSE_BETWEEN_ROUNDS) => {}
                () = stop.requested() => {}
            }
        }
    }

    /// Tries each stored message once. One that fails stays for the next round.
    pub async fn send_waiting(&self) -> Result<()> {
        for number in self.job(|delivery| delivery.outbox.waiting()).await? {
            if let Err(error) = self.job(move |delivery| delivery.send(number)).await {
                tracing::warn!("cannot send message {number}: {error:#}");
            }
        }
        Ok(())
    }

    /// Jobs are spawned because SQLite blocks, which would hold up the application's other tasks.
    async fn job<R: Send + 'static>(
        &self,
        work: impl FnOnce(&Delivery) -> Result<R> + Send + 'static,
    ) -> Result<R> {
        tokio::spawn(self.deliveries.run_async(|delivery| async move { work(&delivery) })).await?
    }
}
