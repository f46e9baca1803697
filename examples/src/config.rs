//! The shop's settings.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

/// The shop's settings, read from a TOML file such as `checkout.toml`.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// The shop's name, as it appears on receipts.
    pub shop: String,
    /// The name of the payment method to use: "card" or "invoice".
    pub payment: String,
    /// The path of an SQLite file, or a `postgres://` URL. If this is `None`, orders are kept in memory.
    pub database: Option<PathBuf>,
    /// The number of seconds that a shutdown waits for open requests before it cancels them.
    #[serde(default = "default_grace_seconds")]
    pub grace_seconds: u64,
}

fn default_grace_seconds() -> u64 {
    10
}

impl Config {
    /// Reads the settings from the file at `path`, or from the example's `checkout.toml` if `path` is `None`.
    pub fn load(path: Option<impl AsRef<Path>>) -> Result<Self> {
        let sample = Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/checkout.toml"));
        let path = path.as_ref().map_or(sample, AsRef::as_ref);
        Self::read(path)
            .with_context(|| format!("cannot read the configuration {}", path.display()))
    }

    fn read(path: &Path) -> Result<Self> {
        // A UTF-16 file can be valid UTF-8 by accident, but it then contains NUL characters.
        let bytes = std::fs::read(path)?;
        let text = String::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
        let text = text.context("TOML must be UTF-8; save the file with that encoding")?;
        let config: Self = toml::from_str(&text)?;
        ensure!(
            !config.shop.trim().is_empty(),
            "`shop` is empty; give the name to put on receipts"
        );
        Ok(config)
    }
}
