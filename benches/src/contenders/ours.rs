use std::sync::Arc;

use container::{Builder, Container, Inject};

use super::{Contender, Handle};
use crate::services::*;

macro_rules! derived {
    ($lifetime:ident $trait:ident $type:ident { $($field:ident: $Pointer:ident<$of:ident>),* }) => {
        #[derive(Inject)]
        #[inject($lifetime, implements($trait))]
        struct $type { $($field: $Pointer<dyn $of>),* }

        impl $type {
            fn by_function(services: &mut Builder) {
                let new = |$($field: Arc<dyn $of>),*| Self { $($field),* };
                services.register(new).implements::<dyn $trait>(|it| it).$lifetime();
            }
        }
    };
}

declare!(derived, Arc, Arc, Arc);

macro_rules! wirings {
    ($($type:ident)*) => {
        /// Registered as functions.
        pub fn services() -> Builder {
            let mut services = Container::builder();
            $($type::by_function(&mut services);)*
            services
        }

        /// Registered through `#[derive(Inject)]`.
        pub fn derived_services() -> Builder {
            let mut services = Container::builder();
            $(services.register_type::<$type>();)*
            services
        }
    };
}

wirings!(TheClock TheConfig TheStore TheToken ThePrices TheTaxes TheStock TheCheckout TheSession TheHandler);

/// The services, with a further clock for each name.
pub fn with_clocks(names: &[&str]) -> Builder {
    let mut services = services();
    for name in names {
        services.register(|| TheClock {}).implements::<dyn Clock>(|it| it).named(name).singleton();
    }
    services
}

impl Contender for Container {
    #[inline(always)]
    fn singleton(&self) -> impl Handle {
        self.resolve::<dyn Clock>().unwrap()
    }

    #[inline(always)]
    fn transient(&self) -> impl Handle {
        self.resolve::<dyn Token>().unwrap()
    }

    #[inline(always)]
    fn graph(&self) -> impl Handle {
        self.resolve::<dyn Checkout>().unwrap()
    }

    #[inline(always)]
    fn scope(&self) -> Option<impl Handle> {
        Some(Container::scope(self).resolve::<dyn Handler>().unwrap())
    }
}
