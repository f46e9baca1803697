use std::any::Any;
use std::sync::Arc;

use super::{AnyProvider, Provider};
use crate::check::{Targets, Wiring};
use crate::key::Service;

/// Hands the parameters of one constructor, in order, what the check found for them.
pub struct Linker<'a> {
    pub(crate) wiring: &'a Wiring,
    /// By offer. In building order, those that the constructor takes directly are already there.
    providers: &'a [Option<Arc<dyn AnyProvider>>],
    targets: std::slice::Iter<'a, Targets>,
    /// The providers that the constructor will call, in order, if the caller wants to know.
    pub(crate) called: Option<Vec<Arc<dyn AnyProvider>>>,
}

impl<'a> Linker<'a> {
    pub(crate) fn new(
        wiring: &'a Wiring,
        providers: &'a [Option<Arc<dyn AnyProvider>>],
        targets: &'a [Targets],
        record: bool,
    ) -> Self {
        Self { wiring, providers, targets: targets.iter(), called: record.then(Vec::new) }
    }

    pub(crate) fn next_offers(&mut self) -> &'a [usize] {
        self.targets.next().expect("each declared parameter has targets")
    }

    pub(crate) fn next_offer(&mut self) -> usize {
        self.next_offers()[0]
    }

    pub(crate) fn provider<T: ?Sized + Service>(&mut self, offer_id: usize) -> Arc<Provider<T>> {
        self.call(self.providers[offer_id].clone().expect("dependencies are linked first"))
    }

    pub(super) fn call<T: ?Sized + Service>(
        &mut self,
        provider: Arc<dyn AnyProvider>,
    ) -> Arc<Provider<T>> {
        if let Some(called) = &mut self.called {
            called.push(provider.clone());
        }
        downcast(provider)
    }
}

pub(super) fn downcast<T: Service>(erased: Arc<dyn Any + Send + Sync>) -> Arc<T> {
    erased.downcast().expect("the check matched the types")
}
