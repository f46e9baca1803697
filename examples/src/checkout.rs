//! The business logic.

use std::sync::Arc;

use anyhow::Result;

use crate::ports::{Cents, Clock, Customer, Mail, Order, Orders, Outbox, Payment};

/// Takes one customer's orders.
pub struct Checkout {
    customer: Arc<Customer>,
    orders: Arc<dyn Orders>,
    outbox: Arc<dyn Outbox>,
    payment: Arc<dyn Payment>,
    clock: Arc<dyn Clock>,
}

impl Checkout {
    /// An ordinary constructor: the container reads the dependencies off its parameters.
    pub fn new(
        customer: Arc<Customer>,
        orders: Arc<dyn Orders>,
        outbox: Arc<dyn Outbox>,
        payment: Arc<dyn Payment>,
        clock: Arc<dyn Clock>,
    ) -> Self {
        Self { customer, orders, outbox, payment, clock }
    }

    /// Places an order and returns its receipt. After an error, the unit of work must roll back.
    ///
    /// The receipt goes to the outbox, in the order's transaction. Mail that was sent from here
    /// could not be taken back if the commit failed.
    pub async fn buy(&self, item: &str, price: Cents) -> Result<String> {
        let Customer { name, email } = &*self.customer;
        let order =
            Order { customer: name.clone(), item: item.into(), price, placed_at: self.clock.now() };
        let number = self.orders.add(&order).await?;
        let receipt =
            format!("order {number} for {name}: {item}, {price}, {}", self.payment.approve(price)?);
        if let Some(email) = email {
            self.outbox.put(&Mail { to: email.clone(), text: receipt.clone() }).await?;
        }
        Ok(receipt)
    }
}
