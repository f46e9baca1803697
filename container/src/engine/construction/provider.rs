//! A producer seen as one of the types it is offered as: what dependents and lookups call.

use std::any::Any;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use crate::engine::{Cast, NewPlace, Producer, Put};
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

/// Where a caller wants its `Arc<T>`.
pub(crate) struct Place<'a> {
    /// An empty `Option<Arc<T>>`.
    pub own: &'a mut (dyn Any + Send),
    /// Makes another, if the engine is to keep the answer.
    pub new: NewPlace,
}

/// A constructor's parameter on its way to becoming an `Arc<T>`. The typed shell calls the cast, because
/// a processor predicts a call better where it has one target than where it has hundreds.
pub(crate) enum Served<'a> {
    /// A filled place to clone it from.
    Kept(&'a Instance),
    /// The cast that will write it to the caller's place.
    Uncast(&'a dyn Put, Instance),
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
    #[inline]
    pub fn offer(&self, instance: Instance, place: Place<'_>) -> Kept<'_> {
        if self.producer.lifetime == Lifetime::Singleton {
            return Some(self.keep_singleton(instance, place.new));
        }
        self.cast.code().put(instance, place.own);
        None
    }

    pub(super) fn singleton_cell(&self) -> &OnceCell<Instance> {
        if self.producer.is_disposed_elsewhere.is_some() { &self.checked } else { &self.warm }
    }

    /// If two threads race, both cast, since a cast is user code and runs under no lock. The first wins.
    #[cold]
    pub(super) fn keep_singleton(&self, instance: Instance, new_place: NewPlace) -> &Instance {
        let cell = self.singleton_cell();
        cell.get().unwrap_or_else(|| {
            cell.try_insert(self.cast.to_keep(instance, new_place))
                .unwrap_or_else(|(first, _)| first)
        })
    }

    /// Prepares an instance that was built ahead of the constructor that takes it. If the cast is the
    /// user's, it runs now, as it would in a sync resolve before the next dependency is built. The result
    /// is then a filled place.
    pub fn supply(&self, instance: Instance) -> Instance {
        match self.cast {
            Cast::ByUser { new_place, .. } if self.casts_ahead() => {
                self.cast.to_keep(instance, new_place)
            }
            _ => instance,
        }
    }

    /// Whether [`supply`](Self::supply) runs the cast. A cast may drop its instance, and for one that stays
    /// cached that changes nothing.
    #[inline]
    pub fn casts_ahead(&self) -> bool {
        matches!(self.cast, Cast::ByUser { .. }) && !self.producer.lifetime.stays_cached()
    }
}
