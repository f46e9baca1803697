//! Defines `Provider`, the object from which a resolve or a constructor gets a service. The engine builds instances
//! with their types erased, and a `Provider` converts each instance to the `Arc<T>` that the caller asked for.

use std::any::Any;
use std::sync::Arc;

use once_cell::sync::OnceCell;

use crate::engine::construction::producer::Producer;
use crate::engine::plan::recipe::{Cast, CastFn, NewOutParam};
use crate::lifetime::Lifetime;
use crate::storage::Instance;

// The cached value's concrete type is `Option<Arc<T>>`, because a cast writes its result to an empty `Option`.
/// The result of a successful resolve, which says where the service's `Arc<T>` is. Resolving functions cannot name `T`,
/// so they take an out-parameter for the `Arc<T>`, and `None` means that they have written to that parameter.
///
/// For a singleton the result is instead `Some`, with a type-erased reference to the cache that contains the `Arc<T>`.
/// The caller downcasts the reference and clones the `Arc<T>`.
pub(crate) type CachedArc<'a> = Option<&'a Instance>;

/// The object from which a resolve gets a registered service as an `Arc<T>`. It pairs the [`Producer`], which builds
/// untyped instances, with the cast to `Arc<T>`. A registration has one `Provider` for each type `T` under which it can
/// be resolved.
pub(crate) struct Provider {
    // The value's concrete type is `Option<Arc<T>>`, because a cast writes its result to an empty `Option`.
    /// The cache for a singleton's `Arc<T>`, stored with its type erased. Once this cell is set, a resolve only has to
    /// clone that `Arc`.
    cached_singleton: OnceCell<Instance>,
    /// The cache for the `Arc<T>` of a singleton that this container inherited from another container.
    ///
    /// The cell is used only if that other container can dispose the singleton, so a resolve must check for disposal
    /// before reading it. All other singletons are cached in the field `cached_singleton`, which is read without a
    /// check.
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
    // The value's concrete type is `Option<Arc<T>>`, because a cast writes its result to an empty `Option`.
    /// A reference to a constructor's dependency that is already stored as an `Arc<T>`, such as a cached singleton. The
    /// caller downcasts the reference and clones the `Arc<T>`.
    Cached(&'a Instance),
    // For speed, the caller runs the cast and the engine does not. The cast is an indirect call, and one call site in
    // the engine would have hundreds of targets. A call site in generic code has one target, which a processor predicts
    // better.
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

    /// Returns a type-erased reference to the singleton's cached `Arc<T>`. Returns `None` if the service is not a
    /// singleton, or has not been resolved yet. Also returns `None` if another container can dispose the singleton,
    /// because such a singleton must be checked before each use.
    #[inline]
    pub fn cached_singleton(&self) -> Option<&Instance> {
        // The value's concrete type is `Option<Arc<T>>`, and it is always `Some`.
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

    /// Prepares a dependency that was built ahead of its constructor call, and returns the value to keep for that call.
    ///
    /// The value is usually `instance` unchanged. If the user gave `implements` a conversion closure, and the service
    /// is neither a singleton nor scoped, the closure runs now and the value is its type-erased result. The closure may
    /// drop `instance`, so running it later would change the order of drops.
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

    /// Returns whether the conversion closure that the user passed to `implements` must run as soon as an instance is
    /// built. Otherwise the conversion can wait until a constructor fetches the instance as a parameter.
    ///
    /// The closure takes the instance's `Arc` by value and may return a different object, which can drop the instance.
    /// An async resolve must run that drop at the same point as a sync resolve, before it builds the next dependency.
    #[inline]
    pub fn casts_ahead(&self) -> bool {
        // The cache keeps a scoped service or a singleton alive, so the closure cannot drop those instances.
        matches!(self.cast, Cast::ByUser { .. })
            && !self.producer.lifetime.is_cached_across_threads()
    }
}
