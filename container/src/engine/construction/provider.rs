//! A producer seen as one of the types it is offered as: what dependents and lookups call.

use std::any::Any;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use crate::engine::construction::producer::Producer;
use crate::engine::plan::recipe::{Cast, CastFn, NewOutParam};
use crate::lifetime::Lifetime;
use crate::storage::Instance;

/// A filled place that the engine keeps, for the caller to clone its `Arc<T>` from. `None` means that
/// the engine has written to the caller's own place.
pub(crate) type CachedArc<'a> = Option<&'a Instance>;

pub(crate) struct Provider {
    /// The filled place of a singleton, once it is built. Reading it is the whole warm path.
    cached_singleton: OnceCell<Instance>,
    /// Stands in for `cached_singleton` if another container may dispose the instance, so that each resolve goes on
    /// to the producer, which checks for that.
    checked: OnceCell<Instance>,
    pub cast: Cast,
    pub producer: Arc<Producer>,
}

/// Where a caller wants its `Arc<T>`.
pub(crate) struct OutParam<'a> {
    /// An empty `Option<Arc<T>>`.
    pub own: &'a mut (dyn Any + Send),
    /// Makes another, if the engine is to keep the answer.
    pub new: NewOutParam,
}

/// A constructor's parameter on its way to becoming an `Arc<T>`. The typed shell calls the cast, because
/// a processor predicts a call better where it has one target than where it has hundreds.
pub(crate) enum NextService<'a> {
    /// A filled place to clone it from.
    Cached(&'a Instance),
    /// The cast that will write it to the caller's place.
    Uncast(&'a dyn CastFn, Instance),
}

impl Provider {
    pub fn new(producer: Arc<Producer>, cast: Cast) -> Arc<Self> {
        Arc::new(Self {
            cached_singleton: OnceCell::new(),
            checked: OnceCell::new(),
            cast,
            producer,
        })
    }

    /// The singleton, if it has been handed out before.
    #[inline]
    pub fn cached_singleton(&self) -> Option<&Instance> {
        self.cached_singleton.get()
    }

    /// Hands out an instance of the producer.
    #[inline]
    pub fn deliver(&self, instance: Instance, out: OutParam<'_>) -> CachedArc<'_> {
        if self.producer.lifetime == Lifetime::Singleton {
            return Some(self.cache_singleton(instance, out.new));
        }
        self.cast.code().cast_into(instance, out.own);
        None
    }

    pub(super) fn singleton_cell(&self) -> &OnceCell<Instance> {
        if self.producer.is_disposed_elsewhere.is_some() {
            &self.checked
        } else {
            &self.cached_singleton
        }
    }

    /// If two threads race, both cast, since a cast is user code and runs under no lock. The first wins.
    #[cold]
    pub(super) fn cache_singleton(
        &self,
        instance: Instance,
        new_out_param: NewOutParam,
    ) -> &Instance {
        let cell = self.singleton_cell();
        cell.get().unwrap_or_else(|| {
            cell.try_insert(self.cast.to_cached_arc(instance, new_out_param))
                .unwrap_or_else(|(first, _)| first)
        })
    }

    /// Prepares an instance that was built ahead of the constructor that takes it. If the cast is the
    /// user's, it runs now, as it would in a sync resolve before the next dependency is built. The result
    /// is then a filled place.
    pub fn supply(&self, instance: Instance) -> Instance {
        match self.cast {
            Cast::ByUser { new_out_param, .. } if self.casts_ahead() => {
                self.cast.to_cached_arc(instance, new_out_param)
            }
            _ => instance,
        }
    }

    /// Whether [`supply`](Self::supply) runs the cast. A cast may drop its instance, and for one that stays
    /// cached that changes nothing.
    #[inline]
    pub fn casts_ahead(&self) -> bool {
        matches!(self.cast, Cast::ByUser { .. })
            && !self.producer.lifetime.is_cached_across_threads()
    }
}
