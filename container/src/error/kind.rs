//! The [`ErrorKind`] enum, which classifies errors.

use std::fmt;

/// The category of an [`Error`](crate::Error), as returned by [`Error::kind`](crate::Error::kind).
///
/// Match on the kind, and not on an error's text, which may change in any release.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// No service is registered under the requested type or name.
    Missing,
    /// Several registrations provide the requested type, and none of them is the default.
    Ambiguous,
    /// Something that must be unique was given twice. For example, two registrations of one type have the same name.
    Duplicate,
    /// A service depends on itself, directly or through other services, so it can never be built.
    Cycle,
    /// A service would keep a dependency beyond that dependency's lifetime. For example, a singleton depends on a
    /// scoped service.
    Captive,
    /// A chain of dependencies is longer than 256 services.
    TooDeep,
    /// A registration has an option that does not apply to it, or has two options that contradict each other.
    InvalidOption,
    /// A constructor or hook returned an error. [`Error::downcast_ref`](crate::Error::downcast_ref) returns the
    /// original error.
    Failed,
    /// A service that needs a scope, such as a scoped service, was resolved directly from the container.
    ScopeRequired,
    /// A service needs a [scope input](crate::Builder::scope_input), and the scope has not been given a value for that
    /// input.
    NotProvided,
    /// A synchronous call would have had to await something, such as an async constructor or an async dispose hook.
    AsyncRequired,
    /// `resolve_ref` was called for a service that is not a singleton.
    NotSingleton,
    /// The container or scope has been closed or dropped.
    Closed,
    /// Some tasks or scopes were still running when the [grace period](crate::Run::grace) of a shutdown ended.
    TimedOut,
    /// The registrations are valid, but almost certainly contain a mistake. Such a problem is only a warning, unless
    /// the builder is [strict](crate::Builder::strict).
    Suspicious,
    /// The call is not supported on this compilation target. For example, [`Container::run`](crate::Container::run) is
    /// not supported in WebAssembly.
    Unsupported,
}

impl fmt::Display for ErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Missing => "missing",
            Self::Ambiguous => "ambiguous",
            Self::Duplicate => "duplicate",
            Self::Cycle => "cycle",
            Self::Captive => "captive",
            Self::TooDeep => "too deep",
            Self::InvalidOption => "invalid option",
            Self::Failed => "failed",
            Self::ScopeRequired => "scope required",
            Self::NotProvided => "not provided",
            Self::AsyncRequired => "async required",
            Self::NotSingleton => "not a singleton",
            Self::Closed => "closed",
            Self::TimedOut => "timed out",
            Self::Suspicious => "suspicious",
            Self::Unsupported => "unsupported",
        })
    }
}
