use std::fmt;

use super::Error;

/// Everything that is wrong with a wiring, from [`Builder::build`](crate::Builder::build) or
/// [`Container::verify`](crate::Container::verify).
///
/// ```
/// use container::{Container, ErrorKind};
/// use std::sync::Arc;
///
/// let mut services = Container::builder();
/// services.register(|host: Arc<String>, port: Arc<u16>| format!("{host}:{port}").len());
/// let report = services.build().unwrap_err();
///
/// let kinds: Vec<_> = report.problems().iter().map(|problem| problem.kind()).collect();
/// assert_eq!(kinds, [ErrorKind::Missing, ErrorKind::Missing]);
/// ```
pub struct BuildError {
    problems: Vec<Error>,
}

impl BuildError {
    /// Each mistake, once. Never empty. The report's text prints the problems that have one cause together.
    pub fn problems(&self) -> &[Error] {
        &self.problems
    }

    pub(crate) fn check(problems: Vec<Error>) -> Result<(), Self> {
        if problems.is_empty() { Ok(()) } else { Err(Self { problems }) }
    }
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown: Vec<_> = self.problems.iter().filter_map(Error::in_report).collect();
        let count = shown.len();
        write!(f, "{count} problem{} in the container", if count == 1 { "" } else { "s" })?;
        shown.iter().try_for_each(|problem| write!(f, "\n\n{problem}"))
    }
}

impl fmt::Debug for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for BuildError {}
