//! The background worker that mails the receipts in the outbox.
//!
//! The removal of a message from the outbox is committed only after the message has been sent, so no
//! message is lost. A message is sent twice if that commit fails, for example because the process
//! dies or the disk is full.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use container::{Lazy, ScopeFactory, Stop};

use crate::ports::{Mailer, NewMail, Outbox};

/// How often the worker checks the outbox without being woken. These checks retry failed messages, and
/// find messages that another shop process did not send.
const POLL_INTERVAL: Duration = Duration::from_secs(5);

/// The services for one job of the mail-sending worker. Each job has its own scope and transaction.
pub struct Delivery {
    outbox: Arc<dyn Outbox>,
    mailer: Lazy<dyn Mailer>,
}

impl Delivery {
    /// Creates a delivery job. The mailer is a `Lazy`, so it is built only when there is mail to send.
    pub fn new(outbox: Arc<dyn Outbox>, mailer: Lazy<dyn Mailer>) -> Self {
        Self { outbox, mailer }
    }

    /// Removes the message with this id from the outbox, and sends it. If sending fails, the rollback of the
    /// job's transaction restores the message.
    pub async fn send(&self, id: i64) -> Result<()> {
        let Some(mail) = self.outbox.take(id).await? else { return Ok(()) };
        self.mailer.get()?.send(&mail.to, &mail.text)
    }
}

/// The background worker that mails receipts. It is a singleton, and opens a new scope for each job.
pub struct ReceiptSender {
    deliveries: ScopeFactory<Delivery>,
    new_mail: Arc<NewMail>,
}

impl ReceiptSender {
    /// Creates the worker. Because it takes a `ScopeFactory<Delivery>`, `build()` checks a job's dependencies.
    pub fn new(deliveries: ScopeFactory<Delivery>, new_mail: Arc<NewMail>) -> Self {
        Self { deliveries, new_mail }
    }

    /// Sends the outbox's messages as they arrive. When asked to stop, goes through the outbox once more and returns.
    pub async fn work(self: Arc<Self>, stop: Stop) -> Result<()> {
        loop {
            // Read the flag before sending, so that mail stored just before the stop request is still sent.
            let is_last_round = stop.is_requested();
            if let Err(error) = self.send_pending().await {
                tracing::warn!("cannot read the outbox: {error:#}");
            }
            if is_last_round {
                return Ok(());
            }
            tokio::select! {
                () = self.new_mail.0.notified() => {}
                () = tokio::time::sleep(POLL_INTERVAL) => {}
                () = stop.requested() => {}
            }
        }
    }

    /// Tries once to send each message in the outbox. A message that fails stays in the outbox.
    pub async fn send_pending(&self) -> Result<()> {
        let ids = self
            .deliveries
            .run_async(|delivery| async move { delivery.outbox.pending_ids().await })
            .await?;
        for id in ids {
            let result =
                self.deliveries.run_async(|delivery| async move { delivery.send(id).await }).await;
            if let Err(error) = result {
                tracing::warn!("cannot send message {id}: {error:#}");
            }
        }
        Ok(())
    }
}
