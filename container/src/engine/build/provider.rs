//! A producer seen as one of the types it is offered as: what dependents and lookups call.

use std::any::Any;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use crate::engine::{Cast, CopyPlace, Producer};
use crate::lifetime::Lifetime;
use crate::storage::Instance;

/// A filled place that the engine keeps, for the caller to clone its `Arc<T>` from. `None` means that
/// the engine has written to the caller's own place.
pub(crate) type Kept<'a> = Option<&'a Instance>;

pub(crate) struct Provider {
    /// The filled place of a singleton, once it is built. Reading it is the whole warm path.
    warm: OnceCell<Instance>,
    /// Stands in for `warm` if another container may dispose the instance, so that each resolve goes on
    /// to the producer, which checks for that.
    checked: OnceCell<Instance>,
    pub cast: Cast,
    pub producer: Arc<Producer>,
}

/// A dependency that was built ahead of the constructor that takes it.
pub(crate) enum Supplied {
    Uncast(Instance),
    /// A filled place, and the way to copy it.
    Cast(Instance, CopyPlace),
}

impl Provider {
    pub fn new(producer: Arc<Producer>, cast: Cast) -> Arc<Self> {
        Arc::new(Self { warm: OnceCell::new(), checked: OnceCell::new(), cast, producer })
    }

    /// The singleton, if it has been handed out before.
    #[inline]
    pub fn warm(&self) -> Option<&Instance> {
        self.warm.get()
    }

    /// Hands out an instance of the producer.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn offer(&self, instance: Instance, place: &mut dyn Any) -> Kept<'_> {
        if self.producer.lifetime == Lifetime::Singleton {
            return Some(self.keep_singleton(instance));
        }
        self.cast.code().put(instance, place);
        None
    }

    /// If two threads race, both cast, since a cast is user code and runs under no lock. The first wins.
    #[cold]
    pub fn keep_singleton(&self, instance: Instance) -> &Instance {
        let is_checked = self.producer.is_disposed_elsewhere.is_some();
        let cell = if is_checked { &self.checked } else { &self.warm };
        cell.get().unwrap_or_else(|| {
            cell.try_insert(self.cast.to_keep(instance)).unwrap_or_else(|(first, _)| first)
        })
    }

    /// Prepares an instance that was built ahead. The user's cast runs now, as it would in a sync
    /// resolve before the next dependency is built.
    pub fn supply(&self, instance: Instance) -> Option<Supplied> {
        // The constructor can get the same again, if it stays cached.
        (!self.producer.lifetime.stays_cached()).then(|| match self.cast {
            Cast::ByUser { copy, .. } => Supplied::Cast(self.cast.to_keep(instance), copy),
            Cast::Own(_) => Supplied::Uncast(instance),
        })
    }
}
