//! The one lookup of a resolve: from a type to its providers.

use std::sync::Arc;

use super::Provider;
use crate::check::{Candidates, NameIndex};
use crate::key::Service;

/// Holds a `Provider<T>` for each type that has a default, and a `Names<T>` for every type. The map
/// takes the `TypeId` as its hash, and needs no downcast afterwards.
#[derive(Default)]
pub(crate) struct Table(anymap3::Map<dyn std::any::Any + Send + Sync>);

/// Most types have a handful of short names, and reading through those is quicker than hashing.
struct Names<T: ?Sized> {
    few: Vec<(ShortName, Arc<Provider<T>>)>,
    all: Option<Arc<NameIndex>>,
}

const FEW: usize = 8;

/// A name of up to 16 bytes as its length and two words that cover it, so that comparing it is no call.
#[derive(PartialEq, Eq)]
struct ShortName(usize, u64, u64);

impl Table {
    /// `provider` gives the provider of an offer.
    pub(super) fn add<T: ?Sized + Service>(
        &mut self,
        candidates: &Candidates,
        provider: impl Fn(usize) -> Arc<Provider<T>>,
    ) {
        let few = candidates
            .names
            .iter()
            .map(|names| &names.positions)
            .filter(|it| it.len() <= FEW)
            .flatten();
        let few =
            few.filter_map(|(name, &offer_id)| Some((ShortName::new(name)?, provider(offer_id))));
        self.0.insert(Names { few: few.collect(), all: candidates.names.clone() });
        if let Ok(offer_id) = candidates.default() {
            // A copy spares each resolve one pointer.
            self.0.insert(provider(offer_id).copy());
        }
    }

    /// The provider with this name or, without one, the default. `provider` is as for `add`.
    #[inline(always)]
    pub(super) fn find<'a, T: ?Sized + Service>(
        &'a self,
        name: Option<&str>,
        provider: impl FnOnce(usize) -> &'a Provider<T>,
    ) -> Option<&'a Provider<T>> {
        let Some(name) = name else { return self.0.get() };
        let (names, short) = (self.0.get::<Names<T>>()?, ShortName::new(name));
        match names.few.iter().find(|it| Some(&it.0) == short.as_ref()) {
            Some((_, provider)) => Some(provider),
            None => names.all.as_ref()?.positions.get(name).map(|&offer_id| provider(offer_id)),
        }
    }

    pub fn contains<T: ?Sized + Service>(&self) -> bool {
        self.0.contains::<Names<T>>()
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
