//! The business logic of placing an order.

use std::sync::Arc;

use anyhow::Result;

use crate::ports::{Cents, Clock, Customer, Mail, Order, Orders, Outbox, Payment};

/// Places orders on behalf of one customer.
pub struct Checkout {
    customer: Arc<Customer>,
    orders: Arc<dyn Orders>,
    outbox: Arc<dyn Outbox>,
    payment: Arc<dyn Payment>,
    clock: Arc<dyn Clock>,
}

impl Checkout {
    /// Creates a checkout. The container infers the dependencies from this function's parameters.
    pub fn new(
        customer: Arc<Customer>,
        orders: Arc<dyn Orders>,
        outbox: Arc<dyn Outbox>,
        payment: Arc<dyn Payment>,
        clock: Arc<dyn Clock>,
    ) -> Self {
        Self { customer, orders, outbox, payment, clock }
    }

    /// Places an order and returns its receipt. If this method fails, the caller must roll back the transaction.
    ///
    /// The receipt is stored in the outbox, in the same transaction as the order. Mailing the receipt
    /// directly would be wrong, because the mail could not be recalled if the commit then failed.
    pub async fn buy(&self, item: &str, price: Cents) -> Result<String> {
        let Customer { name, email } = &*self.customer;
        let order =
            Order { customer: name.clone(), item: item.into(), price, placed_at: self.clock.now() };
        let number = self.orders.add(&order).await?;
        let payment = self.payment.approve(price)?;
        let receipt = format!("order {number} for {name}: {item}, {price}, {payment}");
        if let Some(email) = email {
            self.outbox.put(&Mail { to: email.clone(), text: receipt.clone() }).await?;
        }
        Ok(receipt)
    }
}
