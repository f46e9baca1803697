use std::fmt;

/// The sorts of [`Error`](crate::Error).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Nothing is registered under the type or name.
    Missing,
    /// Several registrations fit, and none is the default.
    Ambiguous,
    /// Something that can be given once was given twice, such as a name for one type.
    Duplicate,
    /// A service needs itself in order to be built.
    Cycle,
    /// A service would keep a dependency beyond that dependency's lifetime.
    Captive,
    /// A chain of dependencies is longer than 256 services.
    TooDeep,
    /// A registration has an option that cannot apply to it, or two that contradict each other.
    InvalidOption,
    /// A constructor or hook returned an error.
    Failed,
    /// The service must belong to a scope, but was asked of the container.
    ScopeRequired,
    /// The scope was not given a declared input.
    NotProvided,
    /// The work has to be awaited, but the call was synchronous.
    AsyncRequired,
    /// `resolve_ref` was asked for something other than a singleton.
    NotSingleton,
    /// The container or scope has been closed or dropped.
    Closed,
    /// Tasks or scopes had not ended when the [grace](crate::Run::grace) ran out.
    TimedOut,
    /// The wiring is legal, and nearly always a slip. It is a warning unless the builder is
    /// [strict](crate::Builder::strict).
    Suspicious,
    /// The call cannot work on this target, as [`run`](crate::Container::run) cannot in WebAssembly.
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
