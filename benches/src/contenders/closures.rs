//! The least that wiring at run time can cost: a boxed closure for each transient, and a map from
//! type to closure. It has no lazy singletons, errors, closing, cycle guard or scopes.

use std::sync::Arc;

use super::{Contender, Handle};
use crate::services::*;

declare!(plain, Arc, Arc, Arc);

type Make<T> = Box<dyn Fn() -> Arc<T>>;

pub struct Closures(anymap3::AnyMap);

fn make<T: ?Sized>(closure: impl Fn() -> Arc<T> + 'static) -> Make<T> {
    std::hint::black_box(Box::new(closure))
}

pub fn wire() -> Closures {
    let clock: Arc<dyn Clock> = Arc::new(TheClock {});
    let config: Arc<dyn Config> = Arc::new(TheConfig {});
    let store: Arc<dyn Store> = Arc::new(TheStore {});
    macro_rules! on {
        ($trait:ident $type:ident $field:ident) => {{
            let $field = $field.clone();
            make::<dyn $trait>(move || Arc::new($type { $field: $field.clone() }))
        }};
    }
    let (prices, taxes, stock) =
        (on!(Prices ThePrices clock), on!(Taxes TheTaxes config), on!(Stock TheStock store));

    let mut map = anymap3::AnyMap::new();
    map.insert(clock.clone());
    map.insert(make::<dyn Token>(|| Arc::new(TheToken {})));
    map.insert(make::<dyn Checkout>(move || {
        let (clock, config, store) = (clock.clone(), config.clone(), store.clone());
        Arc::new(TheCheckout {
            clock,
            config,
            store,
            prices: prices(),
            taxes: taxes(),
            stock: stock(),
        })
    }));
    Closures(map)
}

impl Contender for Closures {
    #[inline(always)]
    fn singleton(&self) -> impl Handle {
        self.0.get::<Arc<dyn Clock>>().unwrap().clone()
    }

    #[inline(always)]
    fn transient(&self) -> impl Handle {
        self.0.get::<Make<dyn Token>>().unwrap()()
    }

    #[inline(always)]
    fn graph(&self) -> impl Handle {
        self.0.get::<Make<dyn Checkout>>().unwrap()()
    }

    fn scope(&self) -> Option<impl Handle> {
        None::<Arc<TheHandler>>
    }
}
