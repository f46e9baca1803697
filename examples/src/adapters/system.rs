//! The shop's clock and mailers.

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use anyhow::Result;

use crate::config::Config;
use crate::ports::{Clock, Mailer};

/// A [`Clock`] that reads the operating system's time.
pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> i64 {
        UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs().cast_signed())
    }
}

/// A [`Mailer`] that prints each message to standard output instead of sending it.
pub struct ConsoleMailer {
    config: Arc<Config>,
}

impl ConsoleMailer {
    /// Creates the mailer and prints a line, to show that the mailer is built only when there is mail to send.
    pub fn new(config: Arc<Config>) -> Self {
        println!("  (mailer started)");
        Self { config }
    }
}

impl Mailer for ConsoleMailer {
    fn send(&self, to: &str, text: &str) -> Result<()> {
        println!("  mail from {} to {to}: {text}", self.config.shop);
        Ok(())
    }
}

/// A decorator that adds the shop's closing line to each message, and passes the message to another [`Mailer`].
pub struct FooterMailer {
    inner: Arc<dyn Mailer>,
    config: Arc<Config>,
}

impl FooterMailer {
    /// Wraps the mailer `inner`. `decorate!` passes the service to wrap as the first parameter, and injects the others.
    pub fn new(inner: Arc<dyn Mailer>, config: Arc<Config>) -> Self {
        Self { inner, config }
    }
}

impl Mailer for FooterMailer {
    fn send(&self, to: &str, text: &str) -> Result<()> {
        self.inner.send(to, &format!("{text}. Thank you for shopping at {}!", self.config.shop))
    }
}
