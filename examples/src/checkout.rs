//! The business logic.

use std::sync::Arc;

use anyhow::Result;
use container::Lazy;

use crate::ports::{Cents, Clock, Customer, Mailer, Order, Orders, Payment};

/// Takes one customer's orders.
pub struct Checkout {
    customer: Arc<Customer>,
    orders: Arc<dyn Orders>,
    payment: Arc<dyn Payment>,
    clock: Arc<dyn Clock>,
    mailer: Lazy<dyn Mailer>,
}

impl Checkout {
    /// An ordinary constructor: the container reads the dependencies off its parameters.
    pub fn new(
        customer: Arc<Customer>,
        orders: Arc<dyn Orders>,
        payment: Arc<dyn Payment>,
        clock: Arc<dyn Clock>,
        mailer: Lazy<dyn Mailer>,
    ) -> Self {
        Self { customer, orders, payment, clock, mailer }
    }

    /// Places an order and returns its receipt. After an error, the unit of work must roll back.
    pub fn buy(&self, item: &str, price: Cents) -> Result<String> {
        let Customer { name, email } = &*self.customer;
        let order =
            Order { customer: name.clone(), item: item.into(), price, placed_at: self.clock.now() };
        let number = self.orders.add(&order)?;
        let receipt =
            format!("order {number} for {name}: {item}, {price}, {}", self.payment.approve(price)?);
        if let Some(email) = email {
            self.mailer.get()?.send(email, &receipt)?;
        }
        Ok(receipt)
    }
}
