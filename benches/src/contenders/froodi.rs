//! The basic workloads, wired with froodi.

use std::sync::Arc;

use froodi::DefaultScope::{App, Request};
use froodi::{Container, Inject, InjectTransient, boxed, registry};

use super::{Contender, ServicePointer};
use crate::services::*;

/// The pointer to a singleton or scoped trait object. froodi caches only sized types, so the object is boxed.
type Cached<T> = Arc<Box<T>>;

declare_services!(plain_struct, Cached, Arc, Cached);

pub fn wire() -> Container {
    Container::new(registry! {
        scope(App) [
            provide(|| Ok(boxed!(TheClock {}; Clock))),
            provide(|| Ok(boxed!(TheConfig {}; Config))),
            provide(|| Ok(boxed!(TheStore {}; Store))),
            provide(|| Ok(Arc::new(TheToken {}) as Arc<dyn Token>)),
            provide(|Inject(clock)| Ok(Arc::new(ThePrices { clock }) as Arc<dyn Prices>)),
            provide(|Inject(config)| Ok(Arc::new(TheTaxes { config }) as Arc<dyn Taxes>)),
            provide(|Inject(store)| Ok(Arc::new(TheStock { store }) as Arc<dyn Stock>)),
            provide(|Inject(clock), Inject(config), Inject(store),
                     InjectTransient(prices), InjectTransient(taxes), InjectTransient(stock)| {
                Ok(Arc::new(TheCheckout { clock, config, store, prices, taxes, stock }) as Arc<dyn Checkout>)
            }),
        ],
        scope(Request) [
            provide(|| Ok(boxed!(TheSession {}; Session))),
            provide(|Inject(session), Inject(clock)| Ok(boxed!(TheHandler { session, clock }; Handler))),
        ],
    })
}

impl Contender for Container {
    #[inline(always)]
    fn singleton(&self) -> impl ServicePointer {
        self.get::<Box<dyn Clock>>().unwrap()
    }

    #[inline(always)]
    fn transient(&self) -> impl ServicePointer {
        self.get_transient::<Arc<dyn Token>>().unwrap()
    }

    #[inline(always)]
    fn graph(&self) -> impl ServicePointer {
        self.get_transient::<Arc<dyn Checkout>>().unwrap()
    }

    #[inline(always)]
    fn scope(&self) -> Option<impl ServicePointer> {
        Some(self.clone().enter_build().unwrap().get::<Box<dyn Handler>>().unwrap())
    }
}
