//! The shop's payment methods.

use crate::ports::{Cents, Declined, Payment};

/// A simulated card payment, which declines any price over 500.00.
pub struct Card;

impl Payment for Card {
    fn approve(&self, price: Cents) -> Result<&'static str, Declined> {
        const LIMIT: Cents = Cents(50_000);
        if price > LIMIT {
            return Err(Declined(format!("{price} is over the card's limit of {LIMIT}")));
        }
        Ok("paid by card")
    }
}

/// Payment by invoice, which approves any price.
pub struct Invoice;

impl Payment for Invoice {
    fn approve(&self, _: Cents) -> Result<&'static str, Declined> {
        Ok("due in 30 days")
    }
}
