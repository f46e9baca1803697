//! Runs each purchase in its own scope and transaction, so that a purchase can be retried after a conflict.

use std::sync::Arc;

use anyhow::Result;
use container::ScopeFactory;

use crate::adapters::transaction::retry;
use crate::checkout::Checkout;
use crate::ports::{Cents, Customer};

/// The entry point for purchases. It opens a new scope, with a new [`Checkout`], for each attempt to buy.
pub struct Till(pub ScopeFactory<Checkout>);

impl Till {
    /// Places an order, commits it, and returns the receipt. Retries if the transaction conflicts with another.
    /// If this method returns an error, the order has been rolled back.
    pub async fn sell(&self, customer: Arc<Customer>, item: &str, price: Cents) -> Result<String> {
        let checkouts = self.0.with(customer);
        retry(|| checkouts.run_async(|checkout| async move { checkout.buy(item, price).await }))
            .await
    }
}
