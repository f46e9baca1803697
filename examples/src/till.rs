//! Runs each purchase as a unit of work of its own, so that it can be tried again.

use std::sync::Arc;

use anyhow::Result;
use container::ScopeFactory;

use crate::adapters::transaction::retry;
use crate::checkout::Checkout;
use crate::ports::{Cents, Customer};

/// Sells to any customer.
pub struct Till(pub ScopeFactory<Checkout>);

impl Till {
    /// Returns the receipt once the order is committed. After an error, it has been rolled back.
    pub async fn sell(&self, customer: Arc<Customer>, item: &str, price: Cents) -> Result<String> {
        let checkouts = self.0.with(customer);
        retry(|| checkouts.run_async(|it| async move { it.buy(item, price).await })).await
    }
}
