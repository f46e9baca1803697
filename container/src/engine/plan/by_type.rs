//! The one lookup of a resolve: from a type to its providers.

use std::any::TypeId;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::engine::{Link, Plan, Provider};
use crate::wiring::{Candidates, NameIndex};

pub(crate) type ServicesByType = FxHashMap<TypeId, ServicesOfType>;

pub(crate) struct ServicesOfType {
    pub default: Option<Link>,
    /// In registration order.
    pub all: Link,
    /// Most types have a handful of short names, and reading through those is quicker than hashing.
    few_names: Vec<(ShortName, Arc<Provider>)>,
    names: Option<Arc<NameIndex>>,
}

const FEW: usize = 8;

/// A name of up to 16 bytes as its length and two words that cover it, so that comparing it is no call.
#[derive(PartialEq, Eq)]
struct ShortName(usize, u64, u64);

impl ServicesOfType {
    pub fn new(candidates: &Candidates, plan: &Plan) -> Self {
        let provider = |offer_id| plan.provider(offer_id).clone();
        let few = candidates.names.iter().map(|it| &it.positions).filter(|it| it.len() <= FEW);
        let few =
            few.flatten().filter_map(|(name, &it)| Some((ShortName::new(name)?, provider(it))));
        Self {
            default: candidates.default().ok().map(provider).map(Link::One),
            all: Link::Any(candidates.all.iter().copied().map(provider).collect()),
            few_names: few.collect(),
            names: candidates.names.clone(),
        }
    }

    fn named<'a>(&'a self, name: &str, plan: &'a Plan) -> Option<&'a Provider> {
        let short = ShortName::new(name);
        match self.few_names.iter().find(|it| Some(&it.0) == short.as_ref()) {
            Some((_, provider)) => Some(provider),
            None => Some(plan.provider(*self.names.as_ref()?.positions.get(name)?)),
        }
    }
}

impl Plan {
    /// The provider with this name or, without one, the default.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn find(&self, service: TypeId, name: Option<&str>) -> Option<&Provider> {
        let services = self.by_type.get(&service)?;
        match (name, &services.default) {
            (None, Some(Link::One(default))) => Some(default),
            _ => services.named(name?, self),
        }
    }
}

impl ShortName {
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
