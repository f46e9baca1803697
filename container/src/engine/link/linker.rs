use std::sync::Arc;

use crate::check::{Targets, Wiring};
use crate::declare::Code;
use crate::engine::{LinkedDependency, Provider};
use crate::key::Service;

/// Hands the parameters of one constructor, in order, what the check found for them.
pub struct Linker<'a> {
    pub(crate) wiring: &'a Wiring,
    /// By offer. In building order, those that the constructor takes directly are already there.
    providers: &'a [Option<Code>],
    targets: std::slice::Iter<'a, Targets>,
    /// What the constructor will fetch, in order.
    pub(crate) dependencies: Vec<LinkedDependency>,
}

impl<'a> Linker<'a> {
    pub(crate) fn new(
        wiring: &'a Wiring,
        providers: &'a [Option<Code>],
        targets: &'a [Targets],
    ) -> Self {
        Self { wiring, providers, targets: targets.iter(), dependencies: Vec::new() }
    }

    pub(crate) fn next_offers(&mut self) -> &'a [usize] {
        self.targets.next().expect("each declared parameter has targets")
    }

    pub(crate) fn next_offer(&mut self) -> usize {
        self.next_offers()[0]
    }

    pub(crate) fn provider<T: ?Sized + Service>(&mut self, offer_id: usize) -> Arc<Provider<T>> {
        self.record(self.providers[offer_id].clone().expect("dependencies are linked first"))
    }

    pub(crate) fn record<T: ?Sized + Service>(&mut self, provider: Code) -> Arc<Provider<T>> {
        let provider: Arc<Provider<T>> = downcast(provider);
        self.dependencies.push(LinkedDependency::new(&provider));
        provider
    }
}

pub(crate) fn downcast<T: Service>(code: Code) -> Arc<T> {
    code.downcast().expect("the check matched the types")
}

#[inline]
pub(crate) fn open<T: Service>(code: &Code) -> &T {
    code.downcast_ref().expect("the check matched the types")
}
