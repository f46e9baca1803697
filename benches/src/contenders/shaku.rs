//! The basic workloads, wired with shaku. shaku wires services at compile time, returns transients in a `Box`,
//! and has no scopes.

use std::sync::Arc;

use shaku::{Component, HasComponent, HasProvider, Provider, module};

use super::{Contender, ServicePointer};
use crate::services::*;

macro_rules! service {
    (singleton $trait:ident $type:ident {}) => {
        #[derive(Component)]
        #[shaku(interface = $trait)]
        pub struct $type {}
    };
    // `TheCheckout` is declared below, because its fields need two different attributes.
    (transient Checkout $($rest:tt)*) => {};
    (transient $trait:ident $type:ident { $($field:ident: $Pointer:ident<$of:ident>),* }) => {
        #[derive(Provider)]
        #[shaku(interface = $trait)]
        pub struct $type { $(#[shaku(inject)] $field: Arc<dyn $of>),* }
    };
    (scoped $($rest:tt)*) => { plain_struct!(scoped $($rest)*); };
}

declare_services!(service, Arc, Box, Arc);

#[derive(Provider)]
#[shaku(interface = Checkout)]
pub struct TheCheckout {
    #[shaku(inject)]
    clock: Arc<dyn Clock>,
    #[shaku(inject)]
    config: Arc<dyn Config>,
    #[shaku(inject)]
    store: Arc<dyn Store>,
    #[shaku(provide)]
    prices: Box<dyn Prices>,
    #[shaku(provide)]
    taxes: Box<dyn Taxes>,
    #[shaku(provide)]
    stock: Box<dyn Stock>,
}

module! {
    pub Shop {
        components = [TheClock, TheConfig, TheStore],
        providers = [TheToken, ThePrices, TheTaxes, TheStock, TheCheckout]
    }
}

pub fn wire() -> Shop {
    Shop::builder().build()
}

impl Contender for Shop {
    #[inline(always)]
    fn singleton(&self) -> impl ServicePointer {
        HasComponent::<dyn Clock>::resolve(self)
    }

    #[inline(always)]
    fn transient(&self) -> impl ServicePointer {
        HasProvider::<dyn Token>::provide(self).unwrap()
    }

    #[inline(always)]
    fn graph(&self) -> impl ServicePointer {
        HasProvider::<dyn Checkout>::provide(self).unwrap()
    }

    #[inline(always)]
    fn scope(&self) -> Option<impl ServicePointer> {
        None::<Arc<TheHandler>>
    }
}
