//! The one lookup of a resolve: from a type to its providers.
//!
//! This is a small open-addressed table rather than a `HashMap`, because the downcast that any map
//! of mixed types needs can serve as the key comparison too. That halves the warm path.

use std::any::{Any, TypeId};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use once_cell::sync::OnceCell;
use rustc_hash::FxHashMap;

use super::Provider;
use crate::key::{Name, Service};

pub(crate) struct Row<T: ?Sized> {
    /// The default singleton, for `resolve_ref`: a copy of its provider's, one pointer nearer.
    pub lent: OnceCell<Arc<T>>,
    pub default: Option<Arc<Provider<T>>>,
    pub named: FxHashMap<Name, Arc<Provider<T>>>,
}

impl<T: ?Sized> Row<T> {
    #[inline]
    pub fn find(&self, name: Option<&str>) -> Option<&Provider<T>> {
        name.map_or(self.default.as_ref(), |name| self.named.get(name)).map(Arc::as_ref)
    }
}

type Cell = Option<Box<dyn Any + Send + Sync>>;

/// At most a quarter full, and a power of two long.
pub(crate) struct Table(Box<[Cell]>);

impl Table {
    pub(super) fn new(rows: Vec<(TypeId, Box<dyn Any + Send + Sync>)>) -> Self {
        let length = (rows.len() * 4).next_power_of_two().max(64);
        let mut cells: Box<[Cell]> = (0..length).map(|_| None).collect();
        for (service, row) in rows {
            let mut position = position(service);
            while cells[position % length].is_some() {
                position = position.wrapping_add(1);
            }
            cells[position % length] = Some(row);
        }
        Self(cells)
    }

    #[inline]
    pub fn row<T: ?Sized + Service>(&self) -> Option<&Row<T>> {
        let mut position = position(TypeId::of::<T>());
        loop {
            let cell = self.0.get(position & self.0.len().wrapping_sub(1))?.as_ref()?;
            if let Some(row) = cell.downcast_ref() {
                return Some(row);
            }
            std::hint::cold_path();
            position = position.wrapping_add(1);
        }
    }
}

/// A `TypeId` is a hash already, so this only takes its bits. It folds to a constant.
#[inline]
fn position(service: TypeId) -> usize {
    struct Bits(u64);

    impl Hasher for Bits {
        #[inline]
        fn write(&mut self, bytes: &[u8]) {
            self.0 = bytes.iter().fold(self.0, |bits, &byte| bits.rotate_left(8) ^ u64::from(byte));
        }

        #[inline]
        fn write_u64(&mut self, bits: u64) {
            self.0 ^= bits;
        }

        #[inline]
        fn finish(&self) -> u64 {
            self.0
        }
    }

    let mut bits = Bits(0);
    service.hash(&mut bits);
    bits.finish() as usize
}
