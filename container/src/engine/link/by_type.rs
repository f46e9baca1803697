//! The one lookup of a resolve: from a type to its providers.

use std::sync::Arc;

use super::linker::downcast;
use crate::check::{Candidates, NameIndex};
use crate::declare::Kind;
use crate::engine::{Plan, Provider};
use crate::key::Service;
use crate::trail::ServiceId;

/// Holds a `Provider<T>` for each type that has a default, and a `ServicesOf<T>` for every type. The
/// map takes the `TypeId` as its hash, and needs no downcast afterwards.
#[derive(Default)]
pub(crate) struct ServicesByType(anymap3::Map<dyn std::any::Any + Send + Sync>);

pub(crate) type AddToIndex = fn(&mut ServicesByType, &Candidates, &Plan);

pub(crate) struct ServicesOf<T: ?Sized> {
    /// In registration order.
    pub all: Vec<Arc<Provider<T>>>,
    /// The slot that `provide` fills, if `T` is a scope input.
    pub input: Option<ServiceId>,
    /// Most types have a handful of short names, and reading through those is quicker than hashing.
    few_names: Vec<(ShortName, Arc<Provider<T>>)>,
    names: Option<Arc<NameIndex>>,
}

const FEW: usize = 8;

/// A name of up to 16 bytes as its length and two words that cover it, so that comparing it is no call.
#[derive(PartialEq, Eq)]
struct ShortName(usize, u64, u64);

impl ServicesByType {
    pub fn add<T: ?Sized + Service>(&mut self, candidates: &Candidates, plan: &Plan) {
        let provider = |offer_id| downcast::<Provider<T>>(plan.erased_provider(offer_id).clone());
        let few = candidates.names.iter().map(|it| &it.positions).filter(|it| it.len() <= FEW);
        let few =
            few.flatten().filter_map(|(name, &it)| Some((ShortName::new(name)?, provider(it))));
        let entries = candidates.all.iter().map(|&it| plan.wiring.catalog.indexed_offers[it].entry);
        self.0.insert(ServicesOf {
            all: candidates.all.iter().copied().map(provider).collect(),
            input: entries
                .map(|it| plan.producer(it))
                .find(|it| it.kind == Kind::Input)
                .map(|it| it.id),
            few_names: few.collect(),
            names: candidates.names.clone(),
        });
        if let Ok(offer_id) = candidates.default() {
            // A provider of the map's own spares each resolve one pointer.
            let own = Arc::into_inner(downcast::<Provider<T>>(plan.new_provider(offer_id)));
            self.0.insert(own.expect("it is new"));
        }
    }

    #[inline(always)]
    pub fn of<T: ?Sized + Service>(&self) -> Option<&ServicesOf<T>> {
        self.0.get()
    }
}

impl Plan {
    /// The provider with this name or, without one, the default.
    #[inline(always)]
    pub fn find<T: ?Sized + Service>(&self, name: Option<&str>) -> Option<&Provider<T>> {
        let Some(name) = name else { return self.by_type.0.get() };
        let (services, short) = (self.by_type.of::<T>()?, ShortName::new(name));
        match services.few_names.iter().find(|it| Some(&it.0) == short.as_ref()) {
            Some((_, provider)) => Some(provider),
            None => services.names.as_ref()?.positions.get(name).map(|&it| self.provider(it)),
        }
    }
}

impl ShortName {
    #[inline(always)]
    fn new(name: &str) -> Option<Self> {
        let bytes = name.as_bytes();
        let (head, tail) = match bytes.len() {
            0..4 => (bytes.iter().fold(0, |word, &byte| word * 256 + u64::from(byte)), 0),
            4..8 => (
                u32::from_le_bytes(*bytes.first_chunk()?).into(),
                u32::from_le_bytes(*bytes.last_chunk()?).into(),
            ),
            8..=16 => (
                u64::from_le_bytes(*bytes.first_chunk()?),
                u64::from_le_bytes(*bytes.last_chunk()?),
            ),
            _ => return None,
        };
        Some(Self(bytes.len(), head, tail))
    }
}
