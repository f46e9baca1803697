//! The basic workloads, wired with more-di.

use di::{Injectable, Ref, ServiceCollection, ServiceProvider, injectable};

use super::{Contender, ServicePointer};
use crate::services::*;

macro_rules! service {
    ($lifetime:ident $trait:ident $type:ident { $($field:ident: $Pointer:ident<$of:ident>),* }) => {
        #[injectable($trait)]
        struct $type { $($field: Ref<dyn $of>),* }
    };
}

declare_services!(service, Ref, Ref, Ref);

pub fn wire() -> ServiceProvider {
    ServiceCollection::new()
        .add(TheClock::singleton())
        .add(TheConfig::singleton())
        .add(TheStore::singleton())
        .add(TheToken::transient())
        .add(ThePrices::transient())
        .add(TheTaxes::transient())
        .add(TheStock::transient())
        .add(TheCheckout::transient())
        .add(TheSession::scoped())
        .add(TheHandler::scoped())
        .build_provider()
        .unwrap()
}

impl Contender for ServiceProvider {
    #[inline(always)]
    fn singleton(&self) -> impl ServicePointer {
        self.get_required::<dyn Clock>()
    }

    #[inline(always)]
    fn transient(&self) -> impl ServicePointer {
        self.get_required::<dyn Token>()
    }

    #[inline(always)]
    fn graph(&self) -> impl ServicePointer {
        self.get_required::<dyn Checkout>()
    }

    #[inline(always)]
    fn scope(&self) -> Option<impl ServicePointer> {
        Some(self.create_scope().get_required::<dyn Handler>())
    }
}
