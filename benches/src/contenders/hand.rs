//! The basic workloads, wired by hand. This is the baseline that the containers are compared with.

use std::sync::Arc;

use super::{Contender, ServicePointer};
use crate::services::*;

declare_services!(plain_struct, Arc, Arc, Arc);

/// The singletons of the application that is wired by hand.
pub struct Hand {
    clock: Arc<dyn Clock>,
    config: Arc<dyn Config>,
    store: Arc<dyn Store>,
}

pub fn wire() -> Hand {
    Hand {
        clock: Arc::new(TheClock {}),
        config: Arc::new(TheConfig {}),
        store: Arc::new(TheStore {}),
    }
}

impl Contender for Hand {
    #[inline(always)]
    fn singleton(&self) -> impl ServicePointer {
        self.clock.clone()
    }

    #[inline(always)]
    fn transient(&self) -> impl ServicePointer {
        Arc::new(TheToken {}) as Arc<dyn Token>
    }

    #[inline(always)]
    fn graph(&self) -> impl ServicePointer {
        Arc::new(TheCheckout {
            clock: self.clock.clone(),
            config: self.config.clone(),
            store: self.store.clone(),
            prices: Arc::new(ThePrices { clock: self.clock.clone() }),
            taxes: Arc::new(TheTaxes { config: self.config.clone() }),
            stock: Arc::new(TheStock { store: self.store.clone() }),
        }) as Arc<dyn Checkout>
    }

    #[inline(always)]
    fn scope(&self) -> Option<impl ServicePointer> {
        let handler = TheHandler { session: Arc::new(TheSession {}), clock: self.clock.clone() };
        Some(Arc::new(handler) as Arc<dyn Handler>)
    }
}
