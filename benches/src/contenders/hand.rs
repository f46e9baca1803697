use std::sync::Arc;

use super::{Contender, Handle};
use crate::services::*;

declare!(plain, Arc, Arc, Arc);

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
    fn singleton(&self) -> impl Handle {
        self.clock.clone()
    }

    #[inline(always)]
    fn transient(&self) -> impl Handle {
        Arc::new(TheToken {}) as Arc<dyn Token>
    }

    #[inline(always)]
    fn graph(&self) -> impl Handle {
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
    fn scope(&self) -> Option<impl Handle> {
        let handler = TheHandler { session: Arc::new(TheSession {}), clock: self.clock.clone() };
        Some(Arc::new(handler) as Arc<dyn Handler>)
    }
}
