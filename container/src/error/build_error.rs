//! The [`BuildError`] type, which reports all the wiring mistakes of a container at once.

use std::fmt;

use super::Error;

/// A report of all the problems that [`Builder::build`](crate::Builder::build) or
/// [`Container::verify`](crate::Container::verify) found in the registrations.
///
/// Print the report to see each problem with its likely fix. `Debug` prints the same text as `Display`.
///
/// ```
/// use container::Container;
/// use std::sync::Arc;
///
/// struct Database;
/// struct Orders {
///     database: Arc<Database>,
/// }
///
/// let mut services = Container::builder();
/// services.register(|database| Orders { database });
///
/// let report = services.build().unwrap_err();
/// assert!(report.to_string().contains("Database"));
/// ```
pub struct BuildError {
    problems: Vec<Error>,
}

impl BuildError {
    /// Returns one error for each problem that was found. The list is never empty.
    ///
    /// The report's text may show fewer entries than this list, because the text groups problems that have the same
    /// cause.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// # use std::sync::Arc;
    /// struct Database;
    /// struct Mailer;
    /// struct Checkout {
    ///     database: Arc<Database>,
    ///     mailer: Arc<Mailer>,
    /// }
    ///
    /// let mut services = Container::builder();
    /// services.register(|database, mailer| Checkout { database, mailer });
    /// let report = services.build().unwrap_err();
    ///
    /// let kinds: Vec<_> = report.problems().iter().map(|problem| problem.kind()).collect();
    /// assert_eq!(kinds, [ErrorKind::Missing, ErrorKind::Missing]);
    /// ```
    pub fn problems(&self) -> &[Error] {
        &self.problems
    }

    /// Returns `Ok` if `problems` is empty, and otherwise a `BuildError` that reports those problems.
    pub(crate) fn check(problems: Vec<Error>) -> Result<(), Self> {
        if problems.is_empty() { Ok(()) } else { Err(Self { problems }) }
    }
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries: Vec<_> = self.problems.iter().filter_map(Error::report_entry).collect();
        let count = entries.len();
        let plural = if count == 1 { "" } else { "s" };
        write!(f, "{count} problem{plural} in the container")?;
        for entry in entries {
            write!(f, "\n\n{entry}")?;
        }
        Ok(())
    }
}

impl fmt::Debug for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for BuildError {}
