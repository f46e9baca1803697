//! Turns a producer's untyped instances into the `Arc<T>` that a constructor or a resolve asked for.

use std::any::Any;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use crate::engine::construction::producer::Producer;
use crate::engine::plan::recipe::{Cast, CastFn, NewOutParam};
use crate::lifetime::Lifetime;
use crate::storage::Instance;

/// Tells the caller of a successful resolve where to find the `Arc<T>`.
///
/// `Some` is a type-erased `Option<Arc<T>>` that the engine has cached, from which the caller clones the `Arc<T>`.
/// `None` means that the engine has written the `Arc<T>` to the caller's out-parameter.
pub(crate) type CachedArc<'a> = Option<&'a Instance>;

/// Provides a registration's instances as one service type `T`. It combines the [`Producer`], which builds the
/// instances, with the cast to `Arc<T>`.
pub(crate) struct Provider {
    /// A singleton's `Arc<T>`, in a type-erased `Option`. Once this cell is set, a resolve only has to clone that `Arc`.
    cached_singleton: OnceCell<Instance>,
    /// The cell that replaces `cached_singleton` for a ready instance that another container may dispose. The fast
    /// path does not read this cell, so every resolve reaches the producer, which checks for that disposal.
    checked_singleton: OnceCell<Instance>,
    pub cast: Cast,
    pub producer: Arc<Producer>,
}

/// The out-parameter through which the engine, which cannot name `T`, returns an `Arc<T>` to generic code.
pub(crate) struct OutParam<'a> {
    /// The caller's empty `Option<Arc<T>>`, to which the engine writes the service.
    pub own: &'a mut (dyn Any + Send),
    /// Allocates another empty `Option<Arc<T>>`, for when the engine caches the `Arc<T>` itself.
    pub new: NewOutParam,
}

/// A resolved dependency of a constructor, which generic code still has to turn into an `Arc<T>`.
///
/// The generic code calls the cast, and the engine does not, because a processor predicts an indirect call with one
/// target better than a call with hundreds of targets.
pub(crate) enum NextService<'a> {
    /// A type-erased `Option<Arc<T>>` that the engine has cached, from which to clone the `Arc<T>`.
    Cached(&'a Instance),
    /// An untyped instance, with the cast that converts the instance to an `Arc<T>`.
    Uncast(&'a dyn CastFn, Instance),
}

impl Provider {
    pub fn new(producer: Arc<Producer>, cast: Cast) -> Arc<Self> {
        Arc::new(Self {
            cached_singleton: OnceCell::new(),
            checked_singleton: OnceCell::new(),
            cast,
            producer,
        })
    }

    /// Returns the type-erased `Option<Arc<T>>` of a singleton, if this provider has resolved the singleton before.
    #[inline]
    pub fn cached_singleton(&self) -> Option<&Instance> {
        self.cached_singleton.get()
    }

    /// Casts an instance to the `Arc<T>` that a resolve asked for.
    ///
    /// A singleton's `Arc<T>` is cached and returned. Any other `Arc<T>` is written to `out`, and the result is `None`.
    #[inline]
    pub fn deliver(&self, instance: Instance, out: OutParam<'_>) -> CachedArc<'_> {
        if self.producer.lifetime == Lifetime::Singleton {
            return Some(self.cache_singleton(instance, out.new));
        }
        self.cast.code().cast_into(instance, out.own);
        None
    }

    /// Casts a singleton and caches the resulting `Arc<T>`, unless an `Arc<T>` is cached already. Returns the cached
    /// value.
    #[cold]
    pub(super) fn cache_singleton(
        &self,
        instance: Instance,
        new_out_param: NewOutParam,
    ) -> &Instance {
        let cell = match self.producer.is_disposed_elsewhere {
            Some(_) => &self.checked_singleton,
            None => &self.cached_singleton,
        };
        if let Some(cached) = cell.get() {
            return cached;
        }
        // A cast may be user code, so it must not run inside `get_or_init`, which would block other threads. Two racing
        // threads may therefore both cast. Both then use the value that was inserted first.
        match cell.try_insert(self.cast.to_cached_arc(instance, new_out_param)) {
            Ok(inserted) => inserted,
            Err((earlier, _rejected)) => earlier,
        }
    }

    /// Prepares a dependency that was built in advance, so that a constructor can fetch the dependency later.
    ///
    /// A cast that the user wrote runs now, because a sync resolve would also run that cast before it builds the next
    /// dependency. The result is then a type-erased `Option<Arc<T>>`. Otherwise the instance is returned unchanged.
    pub fn supply(&self, instance: Instance) -> Instance {
        match self.cast {
            Cast::ByUser { new_out_param, .. } if self.casts_ahead() => {
                self.cast.to_cached_arc(instance, new_out_param)
            }
            _ => instance,
        }
    }

    /// Returns whether a dependency that is built in advance must also be cast in advance.
    ///
    /// The time of a user's cast matters because the cast may drop the instance. It does not matter for a scoped service
    /// or a singleton, whose cache keeps the instance alive.
    #[inline]
    pub fn casts_ahead(&self) -> bool {
        matches!(self.cast, Cast::ByUser { .. })
            && !self.producer.lifetime.is_cached_across_threads()
    }
}
