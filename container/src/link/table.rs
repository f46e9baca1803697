//! The one lookup of a resolve: from a type to its providers.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Provider;
use crate::key::{Name, Service};

/// Holds a `Provider<T>` for each type that has a default, and a `Names<T>` for every type. The map
/// takes the `TypeId` as its hash, and needs no downcast afterwards.
#[derive(Default)]
pub(crate) struct Table(anymap3::Map<dyn std::any::Any + Send + Sync>);

/// Most types have a handful of short names, and reading through those is quicker than hashing.
struct Names<T: ?Sized> {
    few: Vec<(ShortName, Arc<Provider<T>>)>,
    all: FxHashMap<Name, Arc<Provider<T>>>,
}

const FEW: usize = 8;

/// A name of up to 16 bytes as its length and two words that cover it, so that comparing it is no call.
#[derive(PartialEq, Eq)]
struct ShortName(usize, u64, u64);

impl Table {
    pub(super) fn add<T: ?Sized + Service>(
        &mut self,
        default: Option<Provider<T>>,
        named: impl Iterator<Item = (Name, Arc<Provider<T>>)>,
    ) {
        let mut names = Names { few: Vec::new(), all: named.collect() };
        if names.all.len() <= FEW {
            let short = names
                .all
                .iter()
                .filter_map(|(name, provider)| Some((ShortName::new(name)?, provider.clone())));
            names.few = short.collect();
        }
        self.0.insert(names);
        if let Some(provider) = default {
            self.0.insert(provider);
        }
    }

    #[inline(always)]
    pub fn find<T: ?Sized + Service>(&self, name: Option<&str>) -> Option<&Provider<T>> {
        let Some(name) = name else { return self.0.get() };
        let names = self.0.get::<Names<T>>()?;
        let short = ShortName::new(name);
        match names.few.iter().find(|it| Some(&it.0) == short.as_ref()) {
            Some((_, provider)) => Some(provider),
            None => names.all.get(name).map(Arc::as_ref),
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
