//! Defines `Provider`, the object from which a resolve or a constructor gets a service. The engine builds instances
//! with their types erased, and a `Provider` converts each instance to the `Arc<T>` that the caller asked for.

use std::any::Any;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use crate::engine::construction::producer::Producer;
use crate::engine::plan::recipe::{Cast, CastFn, NewOutParam};
use crate::lifetime::Lifetime;
use crate::storage::Instance;

/// Tells the caller of a successful resolve where to find the `Arc<T>`.
///
/// `Some` contains a type-erased `Option<Arc<T>>` that the engine has cached, and the caller clones the `Arc<T>` from
/// there. `None` means that the engine has written the `Arc<T>` to the variable that the caller passed in.
pub(crate) type CachedArc<'a> = Option<&'a Instance>;

/// The object from which a resolve gets a registered service as an `Arc<T>`. It pairs the [`Producer`], which builds
/// untyped instances, with the cast to `Arc<T>`. A registration has one `Provider` for each type `T` under which it can
/// be resolved.
pub(crate) struct Provider {
    /// A singleton's `Arc<T>`, in a type-erased `Option`. Once this cell is set, a resolve only has to clone that `Arc`.
    cached_singleton: OnceCell<Instance>,
    /// The cached `Arc<T>` of a singleton that is shared with another container, which may dispose the singleton. A
    /// resolve reads this cell only after checking that the singleton is not disposed. Other singletons use
    /// `cached_singleton`, which is read without that check.
    checked_singleton: OnceCell<Instance>,
    pub cast: Cast,
    pub producer: Arc<Producer>,
}

/// The out-parameter through which the engine, which cannot name `T`, returns an `Arc<T>` to generic code.
pub(crate) struct OutParam<'a> {
    /// The caller's empty `Option<Arc<T>>`, to which the engine writes the service.
    pub own: &'a mut (dyn Any + Send),
    /// A function that allocates an empty, type-erased `Option<Arc<T>>`. The engine cannot name `T`, so it calls this
    /// function when it needs storage to cache a singleton's `Arc<T>`.
    pub new: NewOutParam,
}

/// A resolved dependency of a constructor, still in untyped form. The constructor's generic code converts the
/// dependency to an `Arc<T>`.
pub(crate) enum NextService<'a> {
    /// The dependency is in a type-erased `Option<Arc<T>>` that the engine keeps. The caller clones the `Arc<T>` from
    /// there.
    Cached(&'a Instance),
    /// An untyped instance, with the cast that converts the instance to an `Arc<T>`.
    // For speed, the caller runs the cast and the engine does not. The cast is an indirect call, and one call site in
    // the engine would have hundreds of targets. A call site in generic code has one target, which a processor predicts
    // better.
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

    /// Returns the singleton's cached `Arc<T>`, in a type-erased `Option`. Returns `None` if the service is not a
    /// singleton, or if its `Arc<T>` is not cached yet.
    #[inline]
    pub fn cached_singleton(&self) -> Option<&Instance> {
        self.cached_singleton.get()
    }

    /// Converts an untyped instance to the `Arc<T>` that a resolve asked for, and passes the `Arc<T>` to the caller.
    ///
    /// For a singleton, caches the `Arc<T>` and returns the cached value. For any other service, writes the `Arc<T>` to
    /// `out` and returns `None`.
    #[inline]
    pub fn deliver(&self, instance: Instance, out: OutParam<'_>) -> CachedArc<'_> {
        if self.producer.lifetime == Lifetime::Singleton {
            return Some(self.cache_singleton(instance, out.new));
        }
        self.cast.code().cast_into(instance, out.own);
        None
    }

    /// Returns a singleton's cached, type-erased `Arc<T>`. If none is cached yet, first converts `instance` to an
    /// `Arc<T>` and caches the result.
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

    /// Returns the value to store for a dependency that was built in advance, until the constructor fetches that
    /// dependency.
    ///
    /// The value is usually `instance` unchanged. Sometimes the cast that the user passed to `implements` must run at
    /// once, and the value is then the type-erased result of that cast.
    pub fn supply(&self, instance: Instance) -> Instance {
        // A sync resolve runs the user's closure before it builds the next dependency, so an async resolve must do the
        // same. The closure's result is stored as a type-erased `Option<Arc<T>>`.
        match self.cast {
            Cast::ByUser { new_out_param, .. } if self.casts_ahead() => {
                self.cast.to_cached_arc(instance, new_out_param)
            }
            _ => instance,
        }
    }

    /// Returns whether this service must be cast to its trait object as soon as it is built. Otherwise the cast can
    /// wait until a constructor fetches the service as a parameter.
    ///
    /// The timing matters because the cast is a user's closure, which can drop the instance. A delayed cast would
    /// change the order of drops.
    #[inline]
    pub fn casts_ahead(&self) -> bool {
        // The cache keeps a scoped service or a singleton alive, so the closure cannot drop those instances.
        matches!(self.cast, Cast::ByUser { .. })
            && !self.producer.lifetime.is_cached_across_threads()
    }
}
