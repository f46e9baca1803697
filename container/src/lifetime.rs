//! The [`Lifetime`] of a service, and the [`Outcome`] that its dispose hooks receive.

use std::fmt;

/// The rule that decides when the container builds a new instance of a service, and when it reuses an instance.
///
/// Choose a lifetime with a method of [`Registration`](crate::Registration), such as
/// [`singleton`](crate::Registration::singleton). The [`Graph`](crate::graph::Graph) shows each service's lifetime.
///
/// Singleton, per-thread and pooled services belong to the container. The container builds them outside any scope, even
/// if a scope asks for them, so they cannot depend on a scoped service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Lifetime {
    /// Every resolve and every dependent service gets a new instance. This is the default lifetime.
    Transient,
    /// All the services that one call of `resolve` builds share one instance. The next call gets a new instance.
    PerResolve,
    /// Each scope gets its own instance.
    Scoped,
    /// Each thread gets its own instance.
    PerThread,
    /// Instances are kept in a pool. An instance is reused once its users have dropped every `Arc` to that instance.
    #[non_exhaustive]
    Pooled {
        /// The number of instances that the pool keeps for reuse.
        max: usize,
    },
    /// The container and all its scopes share one instance.
    Singleton,
}

impl Lifetime {
    /// Returns whether the lifetime is transient or per-resolve. No scope or container caches such an instance, so it
    /// lives for as long as the code that received the instance keeps it.
    pub(crate) fn follows_caller(self) -> bool {
        matches!(self, Self::Transient | Self::PerResolve)
    }

    /// Returns whether the lifetime is singleton, per-thread or pooled. Such an instance belongs to the container, and
    /// not to the scope that asked for the instance.
    pub(crate) fn outlives_scopes(self) -> bool {
        matches!(self, Self::PerThread | Self::Pooled { .. } | Self::Singleton)
    }

    /// Returns the lifetime for a decorator that wraps a service with this lifetime.
    ///
    /// A decorator normally has the same lifetime as its service. The decorator of a pooled service is transient,
    /// because a cached decorator would keep the pooled instance in use forever.
    pub(crate) fn of_wrapper(self) -> Self {
        if matches!(self, Self::Pooled { .. }) { Self::Transient } else { self }
    }

    /// Returns whether the lifetime is scoped or singleton. Every resolve of such a service from one scope returns the
    /// same instance, on any thread.
    pub(crate) fn is_cached_across_threads(self) -> bool {
        matches!(self, Self::Scoped | Self::Singleton)
    }

    /// Returns whether the lifetime is scoped, per-thread or singleton. A later resolve of such a service, from the
    /// same scope and thread, returns the same instance.
    pub(crate) fn is_cached(self) -> bool {
        matches!(self, Self::Scoped | Self::PerThread | Self::Singleton)
    }
}

impl fmt::Display for Lifetime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Transient => f.write_str("transient"),
            Self::PerResolve => f.write_str("per-resolve"),
            Self::Scoped => f.write_str("scoped"),
            Self::PerThread => f.write_str("per-thread"),
            Self::Pooled { max } => write!(f, "pooled({max})"),
            Self::Singleton => f.write_str("singleton"),
        }
    }
}

/// The way in which a scope or container ended. An [`on_dispose_with`](crate::Registration::on_dispose_with) hook
/// receives this value, and can use it to choose between a commit and a rollback.
///
/// ```
/// # use container::Container;
/// # use std::sync::Mutex;
/// struct Transaction {
///     state: Mutex<&'static str>,
/// }
///
/// let mut services = Container::builder();
/// services.register(|| Transaction { state: Mutex::new("open") }).scoped().on_dispose_with(
///     |transaction, outcome| {
///         *transaction.state.lock().unwrap() =
///             if outcome.is_success() { "committed" } else { "rolled back" };
///         Ok(())
///     },
/// );
///
/// let app = services.build()?;
/// let scope = app.scope();
/// let transaction = scope.resolve::<Transaction>()?;
/// drop(scope); // The scope is never closed, as happens after an early `?`.
/// assert_eq!(*transaction.state.lock().unwrap(), "rolled back");
/// # Ok::<(), anyhow::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// The scope or container was closed, and nothing went wrong.
    Success,
    /// Something went wrong, so the instance's work should be rolled back. A hook receives this outcome if:
    ///
    /// - the scope or container was [marked as failed](crate::Scope::mark_failed), or the work of `run` returned `Err`;
    /// - an earlier hook of the same close failed or was cancelled;
    /// - the resolve that built the instance failed; or
    /// - the container was closed before the instance's scope.
    Failed,
    /// The scope or container was dropped without being closed, or the work in the scope was cancelled.
    Dropped,
    /// The scope or container was closed or dropped during a panic.
    Panicked,
}

impl Outcome {
    /// Returns whether the outcome is [`Success`](Self::Success). A dispose hook should commit if this method returns
    /// `true`, and roll back otherwise.
    ///
    /// ```
    /// # use container::Outcome;
    /// fn final_statement(outcome: Outcome) -> &'static str {
    ///     if outcome.is_success() { "COMMIT" } else { "ROLLBACK" }
    /// }
    ///
    /// assert_eq!(final_statement(Outcome::Success), "COMMIT");
    /// assert_eq!(final_statement(Outcome::Dropped), "ROLLBACK");
    /// ```
    pub fn is_success(self) -> bool {
        self == Self::Success
    }
}
