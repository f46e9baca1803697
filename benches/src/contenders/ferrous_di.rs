//! The basic workloads, wired with ferrous-di.

use std::sync::Arc;

use ferrous_di::{Resolver, ServiceCollection, ServiceProvider};

use super::{Contender, ServicePointer};
use crate::services::*;

declare_services!(plain_struct, Arc, Arc, Arc);

pub fn wire() -> ServiceProvider {
    let mut services = ServiceCollection::new();
    macro_rules! add {
        ($method:ident $trait:ident $type:ident { $($field:ident)* }) => {
            services.$method::<dyn $trait, _>(|_resolver| Arc::new($type { $($field: _resolver.get_required_trait()),* }));
        };
    }
    add!(add_singleton_trait_factory Clock TheClock {});
    add!(add_singleton_trait_factory Config TheConfig {});
    add!(add_singleton_trait_factory Store TheStore {});
    add!(add_transient_trait_factory Token TheToken {});
    add!(add_transient_trait_factory Prices ThePrices { clock });
    add!(add_transient_trait_factory Taxes TheTaxes { config });
    add!(add_transient_trait_factory Stock TheStock { store });
    add!(add_transient_trait_factory Checkout TheCheckout { clock config store prices taxes stock });
    add!(add_scoped_trait_factory Session TheSession {});
    add!(add_scoped_trait_factory Handler TheHandler { session clock });
    services.build()
}

impl Contender for ServiceProvider {
    #[inline(always)]
    fn singleton(&self) -> impl ServicePointer {
        self.get_required_trait::<dyn Clock>()
    }

    #[inline(always)]
    fn transient(&self) -> impl ServicePointer {
        self.get_required_trait::<dyn Token>()
    }

    #[inline(always)]
    fn graph(&self) -> impl ServicePointer {
        self.get_required_trait::<dyn Checkout>()
    }

    #[inline(always)]
    fn scope(&self) -> Option<impl ServicePointer> {
        Some(self.create_scope().get_required_trait::<dyn Handler>())
    }
}
