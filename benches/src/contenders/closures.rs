//! A baseline for the lowest possible cost of wiring at run time: a map from each type to a boxed closure.
//! This baseline has no lazy singletons, error handling, disposal, cycle detection or scopes.

use std::sync::Arc;

use super::{Contender, ServicePointer};
use crate::services::*;

declare_services!(plain_struct, Arc, Arc, Arc);

type BoxedConstructor<T> = Box<dyn Fn() -> Arc<T>>;

/// A minimal container: a map that holds an `Arc` for the singleton, and a boxed closure for each transient.
pub struct Closures(anymap3::AnyMap);

/// Boxes a closure, and hides it from the optimizer so that calls of the closure stay indirect.
fn box_constructor<T: ?Sized>(closure: impl Fn() -> Arc<T> + 'static) -> BoxedConstructor<T> {
    std::hint::black_box(Box::new(closure))
}

pub fn wire() -> Closures {
    let clock: Arc<dyn Clock> = Arc::new(TheClock {});
    let config: Arc<dyn Config> = Arc::new(TheConfig {});
    let store: Arc<dyn Store> = Arc::new(TheStore {});
    macro_rules! constructor_with {
        ($trait:ident $type:ident $field:ident) => {{
            let $field = $field.clone();
            box_constructor::<dyn $trait>(move || Arc::new($type { $field: $field.clone() }))
        }};
    }
    let prices = constructor_with!(Prices ThePrices clock);
    let taxes = constructor_with!(Taxes TheTaxes config);
    let stock = constructor_with!(Stock TheStock store);

    let mut map = anymap3::AnyMap::new();
    map.insert(clock.clone());
    map.insert(box_constructor::<dyn Token>(|| Arc::new(TheToken {})));
    map.insert(box_constructor::<dyn Checkout>(move || {
        Arc::new(TheCheckout {
            clock: clock.clone(),
            config: config.clone(),
            store: store.clone(),
            prices: prices(),
            taxes: taxes(),
            stock: stock(),
        })
    }));
    Closures(map)
}

impl Contender for Closures {
    #[inline(always)]
    fn singleton(&self) -> impl ServicePointer {
        self.0.get::<Arc<dyn Clock>>().unwrap().clone()
    }

    #[inline(always)]
    fn transient(&self) -> impl ServicePointer {
        self.0.get::<BoxedConstructor<dyn Token>>().unwrap()()
    }

    #[inline(always)]
    fn graph(&self) -> impl ServicePointer {
        self.0.get::<BoxedConstructor<dyn Checkout>>().unwrap()()
    }

    fn scope(&self) -> Option<impl ServicePointer> {
        None::<Arc<TheHandler>>
    }
}
