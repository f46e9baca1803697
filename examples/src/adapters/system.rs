use std::sync::Arc;
use std::time::UNIX_EPOCH;

use anyhow::Result;

use crate::config::Config;
use crate::ports::{Clock, Mailer};

/// The computer's clock.
pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> i64 {
        UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs().cast_signed())
    }
}

/// Prints mail in place of sending it.
pub struct ConsoleMailer {
    config: Arc<Config>,
}

impl ConsoleMailer {
    /// Announces itself, to show that it is built only when there is mail.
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
