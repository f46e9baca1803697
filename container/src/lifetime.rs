use std::fmt;

/// How long an instance is reused. It is chosen on the [`Registration`](crate::Registration) and
/// shown in the [`Graph`](crate::graph::Graph).
///
/// Singleton, per-thread and pooled services belong to the container. They are built against it
/// even when a scope asks, so they cannot depend on anything scoped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Lifetime {
    /// A new instance every time.
    Transient,
    /// One instance within one top-level resolve.
    PerResolve,
    /// One instance for each scope.
    Scoped,
    /// One instance for each thread.
    PerThread,
    /// An instance is reused once nobody else holds it.
    #[non_exhaustive]
    Pooled {
        /// How many are kept.
        max: usize,
    },
    /// One instance for the container.
    Singleton,
}

impl Lifetime {
    /// The instance lives as long as whoever asked for it keeps it.
    pub(crate) fn follows_caller(self) -> bool {
        matches!(self, Self::Transient | Self::PerResolve)
    }

    /// The instance belongs to the container.
    pub(crate) fn outlives_scopes(self) -> bool {
        matches!(self, Self::PerThread | Self::Pooled { .. } | Self::Singleton)
    }

    /// The lifetime of the decorators around it. A kept wrapper would hold a pooled instance for
    /// good, so each loan gets its own.
    pub(crate) fn of_wrapper(self) -> Self {
        if matches!(self, Self::Pooled { .. }) { Self::Transient } else { self }
    }

    /// Asking again in the same scope, from whichever thread, gives the same instance.
    pub(crate) fn is_cached_across_threads(self) -> bool {
        matches!(self, Self::Scoped | Self::Singleton)
    }

    /// Asking again, later, gives the same instance.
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

/// How a scope or container ended, as told to
/// [`on_dispose_with`](crate::Registration::on_dispose_with) hooks.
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
///     |it, outcome| {
///         *it.state.lock().unwrap() =
///             if outcome.is_success() { "committed" } else { "rolled back" };
///         Ok(())
///     },
/// );
///
/// let app = services.build()?;
/// let scope = app.scope();
/// let transaction = scope.resolve::<Transaction>()?;
/// drop(scope); // never closed, as after an early `?`
/// assert_eq!(*transaction.state.lock().unwrap(), "rolled back");
/// # Ok::<(), anyhow::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// The scope or container was closed, and nothing went wrong.
    Success,
    /// The owner was [marked as failed](crate::Scope::mark_failed), an earlier hook of the same close
    /// failed or was cancelled, the resolve that built the instance failed, or its container had
    /// closed before it.
    Failed,
    /// The scope or container was dropped without being closed, or its work was cancelled.
    Dropped,
    /// The scope or container was closed or dropped during a panic.
    Panicked,
}

impl Outcome {
    /// Whether to commit. Everything else means roll back.
    pub fn is_success(self) -> bool {
        self == Self::Success
    }
}
