//! The basic workloads, wired with this repository's container.

use std::sync::Arc;

use container::{Builder, Container, Inject};

use super::{Contender, ServicePointer};
use crate::services::*;

macro_rules! derived {
    ($lifetime:ident $trait:ident $type:ident { $($field:ident: $Pointer:ident<$of:ident>),* }) => {
        #[derive(Inject)]
        #[inject($lifetime, implements($trait))]
        struct $type { $($field: $Pointer<dyn $of>),* }

        impl $type {
            fn register_as_function(services: &mut Builder) {
                let new = |$($field: Arc<dyn $of>),*| Self { $($field),* };
                services.register(new).implements::<dyn $trait>(|it| it).$lifetime();
            }
        }
    };
}

declare_services!(derived, Arc, Arc, Arc);

macro_rules! wirings {
    ($($type:ident)*) => {
        /// Returns a builder in which the ten services are registered as constructor functions.
        pub fn services() -> Builder {
            let mut services = Container::builder();
            $($type::register_as_function(&mut services);)*
            services
        }

        /// Returns a builder in which the ten services are registered through `#[derive(Inject)]`.
        pub fn derived_services() -> Builder {
            let mut services = Container::builder();
            $(services.register_type::<$type>();)*
            services
        }
    };
}

wirings!(TheClock TheConfig TheStore TheToken ThePrices TheTaxes TheStock TheCheckout TheSession TheHandler);

/// Returns a builder with the ten services, and an additional named clock for each of `names`.
pub fn with_clocks(names: &[&str]) -> Builder {
    let mut services = services();
    for name in names {
        services.register(|| TheClock {}).implements::<dyn Clock>(|it| it).named(name).singleton();
    }
    services
}

impl Contender for Container {
    #[inline(always)]
    fn singleton(&self) -> impl ServicePointer {
        self.resolve::<dyn Clock>().unwrap()
    }

    #[inline(always)]
    fn transient(&self) -> impl ServicePointer {
        self.resolve::<dyn Token>().unwrap()
    }

    #[inline(always)]
    fn graph(&self) -> impl ServicePointer {
        self.resolve::<dyn Checkout>().unwrap()
    }

    #[inline(always)]
    fn scope(&self) -> Option<impl ServicePointer> {
        Some(Container::scope(self).resolve::<dyn Handler>().unwrap())
    }
}
