//! Sends what is in the outbox, in the background.
//!
//! A message leaves the outbox only once it has been sent. So none is lost, though one may be sent
//! twice if the commit fails after the sending, as when the process dies or the disk is full.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use container::{Lazy, ScopeFactory, Stop};

use crate::ports::{Mailer, NewMail, Outbox};

/// How soon a message is tried again, or one found that another shop left behind.
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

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
    pub async fn send(&self, number: i64) -> Result<()> {
        let Some(mail) = self.outbox.take(number).await? else { return Ok(()) };
        self.mailer.get()?.send(&mail.to, &mail.text)
    }
}

/// The worker. It lives as long as the application, and opens a scope for each job.
pub struct ReceiptSender {
    deliveries: ScopeFactory<Delivery>,
    new_mail: Arc<NewMail>,
}

impl ReceiptSender {
    /// Taking a scope factory lets `build` check all that a job needs.
    pub fn new(deliveries: ScopeFactory<Delivery>, new_mail: Arc<NewMail>) -> Self {
        Self { deliveries, new_mail }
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
                () = self.new_mail.0.notified() => {}
                () = tokio::time::sleep(LONGEST_PAUSE) => {}
                () = stop.requested() => {}
            }
        }
    }

    /// Tries each stored message once. One that fails stays for the next round.
    pub async fn send_waiting(&self) -> Result<()> {
        let waiting = self.deliveries.run_async(|it| async move { it.outbox.waiting().await });
        for number in waiting.await? {
            let sent = self.deliveries.run_async(|it| async move { it.send(number).await });
            if let Err(error) = sent.await {
                tracing::warn!("cannot send message {number}: {error:#}");
            }
        }
        Ok(())
    }
}
