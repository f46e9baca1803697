//! The basic workloads, wired with dill.

use std::sync::Arc;

use dill::Catalog;
use dill::scopes::{Singleton, Transaction, TransactionCache, Transient};

use super::{Contender, ServicePointer};
use crate::services::*;

macro_rules! component {
    (singleton $($rest:tt)*) => { component!(Singleton $($rest)*); };
    (transient $($rest:tt)*) => { component!(Transient $($rest)*); };
    (scoped $($rest:tt)*) => { component!(Transaction $($rest)*); };
    ($scope:ident $trait:ident $type:ident { $($field:ident: $Pointer:ident<$of:ident>),* }) => {
        #[dill::component]
        #[dill::interface(dyn $trait)]
        #[dill::scope($scope)]
        struct $type { $($field: Arc<dyn $of>),* }
    };
}

declare_services!(component, Arc, Arc, Arc);

pub fn wire() -> Catalog {
    Catalog::builder()
        .add::<TheClock>()
        .add::<TheConfig>()
        .add::<TheStore>()
        .add::<TheToken>()
        .add::<ThePrices>()
        .add::<TheTaxes>()
        .add::<TheStock>()
        .add::<TheCheckout>()
        .add::<TheSession>()
        .add::<TheHandler>()
        .build()
}

impl Contender for Catalog {
    #[inline(always)]
    fn singleton(&self) -> impl ServicePointer {
        self.get_one::<dyn Clock>().unwrap()
    }

    #[inline(always)]
    fn transient(&self) -> impl ServicePointer {
        self.get_one::<dyn Token>().unwrap()
    }

    #[inline(always)]
    fn graph(&self) -> impl ServicePointer {
        self.get_one::<dyn Checkout>().unwrap()
    }

    #[inline(always)]
    fn scope(&self) -> Option<impl ServicePointer> {
        let scope = self.builder_chained().add_value(TransactionCache::new()).build();
        Some(scope.get_one::<dyn Handler>().unwrap())
    }
}
