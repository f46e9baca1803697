//! The crate's error types. The text of each message is written by the module that detects the problem.

mod build_error;
mod kind;
pub(crate) mod text;

use std::fmt;

pub use build_error::BuildError;
pub use kind::ErrorKind;

use crate::latch::Latch;

/// A `Result` whose error type defaults to this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The standard boxed error, which a user's constructor may return instead of an `anyhow::Error`.
pub(crate) type BoxedError = Box<dyn std::error::Error + Send + Sync>;

/// Converts the boxed error of a user's constructor to an `anyhow::Error`. If the box contains this crate's own
/// [`Error`], that error is taken out of the box, so that [`Error::recover`] can find it later.
pub(crate) fn unbox(error: BoxedError) -> anyhow::Error {
    match error.downcast::<Error>() {
        Ok(container_error) => anyhow::Error::from(*container_error),
        Err(other) => anyhow::Error::from_boxed(other),
    }
}

/// An error from the container, such as a missing service or a constructor that failed.
///
/// The message shows the chain of services that led to the error, and the likely fix. That text is meant for people,
/// and may change in any release, so match on the [`kind`](Self::kind) instead. `Debug` prints the same text as
/// `Display`, which keeps the output of `unwrap` and of `?` in `main` readable.
///
/// ```
/// use container::{Container, ErrorKind};
///
/// #[derive(Debug)]
/// struct Port(u16);
///
/// let mut services = Container::builder();
/// services.try_register(|| "eighty".parse().map(Port));
/// let app = services.build()?;
///
/// let error = app.resolve::<Port>().unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Failed);
/// assert!(error.to_string().contains("invalid digit"));
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct Error(Box<ErrorInner>);

/// The contents of an [`Error`], which are boxed so that a `Result` stays small.
struct ErrorInner {
    kind: ErrorKind,
    /// The headline of the error, such as the name of the missing service. The first line of the message is `{kind}:
    /// {subject}`.
    subject: String,
    /// The last lines of the message, such as the chain of dependent services and the `help:` lines.
    lines: Vec<String>,
    /// The underlying error, which usually comes from a user's constructor or hook.
    cause: Option<anyhow::Error>,
    /// The further errors that this error reports, such as one for each dispose hook that failed.
    failures: Vec<Error>,
    /// The numeric id of the service that is at fault, if known. `verify` uses the id to report each mistake only once.
    culprit: Option<u64>,
    report_entry: ReportEntry,
    /// Whether the call that failed can succeed later, without any change to the registrations.
    is_temporary: bool,
    /// Whether an async resolve should try again instead of returning this error. The flag is set if synchronous code
    /// needed a service that another task was still building. Synchronous code cannot await that task, but the next try
    /// can.
    is_worth_retrying: bool,
    /// The signals that tell when the cleanup after this failure has finished. The failed call may already have built
    /// some instances, which must be disposed. An async caller awaits all the signals before it returns this error.
    pending_cleanups: Vec<Latch>,
}

/// The way in which one problem appears in the text of a [`BuildError`]. If several problems have the same cause, the
/// text shows one summary for all of them.
enum ReportEntry {
    /// The error is printed in full in the text of a `BuildError`. This is the normal case, in which no summary of
    /// several related errors takes its place.
    Own,
    /// The report prints this summary instead of the problem's own message. The summary also covers the other problems
    /// that have the same cause.
    Summary(Error),
    /// The problem is left out of the report's text. Another problem has the same cause, and the summary printed for
    /// that problem covers both.
    Omitted,
}

/// A key for removing duplicate errors. Two errors have equal keys if they report the same mistake, even if they
/// reached that mistake through different chains of dependencies.
#[derive(PartialEq, Eq, Hash)]
pub(crate) enum MistakeKey {
    /// Identifies a mistake by the error's kind and the numeric id of the service at fault. This key is used to remove
    /// duplicate errors when the service at fault is known.
    Service(ErrorKind, u64),
    /// Identifies an error by its kind and the first line of its message, so that duplicate errors can be removed. This
    /// variant is the fallback for an error that does not record which service caused it.
    Subject(ErrorKind, String),
}

impl Error {
    /// Returns the category of this error. Match on the kind to handle an error in code.
    ///
    /// ```
    /// # use container::{Container, ErrorKind};
    /// #[derive(Debug)]
    /// struct Mailer;
    ///
    /// let app = Container::builder().build()?;
    /// assert_eq!(app.resolve::<Mailer>().unwrap_err().kind(), ErrorKind::Missing);
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Returns the original error of the constructor or hook that failed, if that error has the type `E`. If several
    /// hooks failed, returns the first of their errors that has the type `E`.
    ///
    /// ```
    /// # use container::Container;
    /// use std::num::ParseIntError;
    ///
    /// #[derive(Debug)]
    /// struct Port(u16);
    ///
    /// let mut services = Container::builder();
    /// services.try_register(|| "eighty".parse().map(Port));
    /// let app = services.build()?;
    ///
    /// let error = app.resolve::<Port>().unwrap_err();
    /// assert!(error.downcast_ref::<ParseIntError>().is_some());
    /// assert!(error.downcast_ref::<std::io::Error>().is_none());
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    ///
    /// If a constructor returned a `Box<dyn Error + Send + Sync>`, the original error has the type of that box. Use
    /// [`source`](std::error::Error::source) to get the error inside the box.
    pub fn downcast_ref<E>(&self) -> Option<&E>
    where
        E: fmt::Display + fmt::Debug + Send + Sync + 'static,
    {
        let own_cause = self.0.cause.as_ref().and_then(anyhow::Error::downcast_ref);
        own_cause.or_else(|| self.0.failures.iter().find_map(Self::downcast_ref))
    }

    /// Returns the further errors that this error contains.
    ///
    /// If closing a scope or container failed, the list has one error for each hook that failed, in the order in which
    /// the hooks ran. For any other error, the list has whatever else failed during the cleanup or shutdown that
    /// followed.
    ///
    /// ```
    /// # use container::Container;
    /// struct Cache;
    /// struct Journal;
    ///
    /// let mut services = Container::builder();
    /// services.register(|| Cache).singleton().on_dispose(|_| anyhow::bail!("cannot flush"));
    /// services.register(|| Journal).singleton().on_dispose(|_| anyhow::bail!("disk full"));
    /// let app = services.build()?;
    /// app.resolve::<Cache>()?;
    /// app.resolve::<Journal>()?;
    ///
    /// let error = app.close().unwrap_err();
    /// assert_eq!(error.failures().len(), 2);
    /// assert!(error.failures()[0].to_string().contains("disk full"));
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    pub fn failures(&self) -> &[Error] {
        &self.0.failures
    }

    /// Creates an error whose message begins with the line `{kind}: {subject}`.
    pub(crate) fn new(kind: ErrorKind, subject: impl Into<String>) -> Self {
        Self(Box::new(ErrorInner {
            kind,
            subject: subject.into(),
            lines: Vec::new(),
            cause: None,
            failures: Vec::new(),
            culprit: None,
            report_entry: ReportEntry::Own,
            is_temporary: false,
            is_worth_retrying: false,
            pending_cleanups: Vec::new(),
        }))
    }

    /// Appends a line to the error's message.
    pub(crate) fn line(mut self, line: impl Into<String>) -> Self {
        self.0.lines.push(line.into());
        self
    }

    /// Appends each of `lines` to the error's message.
    pub(crate) fn lines(mut self, lines: impl IntoIterator<Item = String>) -> Self {
        self.0.lines.extend(lines);
        self
    }

    /// Appends a line that begins with `help:` to the error's message, to tell the user how to fix the problem.
    pub(crate) fn help(self, help: impl fmt::Display) -> Self {
        self.line(format!("help: {help}"))
    }

    /// Records the underlying error, which the message then shows and `source()` returns.
    pub(crate) fn caused_by(mut self, cause: anyhow::Error) -> Self {
        self.0.cause = Some(cause);
        self
    }

    /// Appends errors to the list that [`failures`](Self::failures) returns and that the message shows.
    pub(crate) fn with_failures(mut self, failures: Vec<Error>) -> Self {
        self.0.failures.extend(failures);
        self
    }

    /// Discards this error, and returns the further errors that it contains, such as those of failed dispose hooks.
    pub(crate) fn into_failures(self) -> Vec<Error> {
        self.0.failures
    }

    /// Combines the `errors` of some operation with the result of closing its scope or container. Returns the earliest
    /// error, with all the later errors attached as its [`failures`](Self::failures). Returns `Ok` if nothing failed.
    pub(crate) fn first_of(mut errors: Vec<Self>, close_result: Result<()>) -> Result<()> {
        if errors.is_empty() {
            return close_result;
        }
        match close_result {
            Ok(()) => {}
            // A `Failed` error from a close is only a wrapper around the errors of its hooks, so list those directly.
            Err(error) if error.kind() == ErrorKind::Failed => errors.extend(error.into_failures()),
            Err(error) => errors.push(error),
        }
        let first = errors.remove(0);
        Err(first.with_failures(errors))
    }

    /// Makes the text of a [`BuildError`] print `summary` once, in place of all the `problems`. The list that
    /// [`BuildError::problems`] returns still contains each problem.
    pub(crate) fn summarize<'a>(mut problems: impl Iterator<Item = &'a mut Self>, summary: Self) {
        if let Some(first) = problems.next() {
            first.0.report_entry = ReportEntry::Summary(summary);
        }
        for problem in problems {
            problem.0.report_entry = ReportEntry::Omitted;
        }
    }

    /// Returns what to print for this error in the text of a [`BuildError`]. The result is normally `Some(self)`.
    ///
    /// Errors that have the same cause are printed as a single summary. This method returns that summary for the first
    /// error of such a group, and `None` for the others.
    fn report_entry(&self) -> Option<&Self> {
        match &self.0.report_entry {
            ReportEntry::Own => Some(self),
            ReportEntry::Summary(summary) => Some(summary),
            ReportEntry::Omitted => None,
        }
    }

    /// Records the numeric id of the service that is at fault. `verify` treats errors that have the same kind and blame
    /// the same service as duplicates.
    pub(crate) fn blaming(mut self, culprit: u64) -> Self {
        self.0.culprit = Some(culprit);
        self
    }

    /// Returns a key for removing duplicates, which is equal for two errors that report the same mistake.
    pub(crate) fn mistake(&self) -> MistakeKey {
        match self.0.culprit {
            Some(culprit) => MistakeKey::Service(self.kind(), culprit),
            None => MistakeKey::Subject(self.kind(), self.0.subject.clone()),
        }
    }

    /// Sets whether the error is temporary, which means that the same call can succeed later. For example, a scope is
    /// still waiting for a value from `Scope::provide`. Such an error is not a wiring mistake, so `verify` does not
    /// report it.
    pub(crate) fn temporary(mut self, is_temporary: bool) -> Self {
        self.0.is_temporary = is_temporary;
        self
    }

    /// Returns whether the call that failed can succeed later, without any change to the registrations.
    pub(crate) fn is_temporary(&self) -> bool {
        self.0.is_temporary
    }

    /// Sets whether an async resolve should try again instead of returning this error. A retry helps if synchronous
    /// code failed because another task is still building a service. The next try can await that task.
    pub(crate) fn worth_retrying(mut self, is_worth_retrying: bool) -> Self {
        self.0.is_worth_retrying = is_worth_retrying;
        self
    }

    /// Returns whether an async resolve should try again instead of returning this error. A retry helps if synchronous
    /// code needed a service that another task was still building. Synchronous code cannot await that task, but the
    /// next try can.
    pub(crate) fn is_worth_retrying(&self) -> bool {
        self.0.is_worth_retrying
    }

    /// Records that the failed call left instances behind whose dispose hooks are still running. The latch `cleanup` is
    /// set when those hooks finish. An async caller waits for the latch before it returns this error.
    pub(crate) fn with_pending_cleanup(mut self, cleanup: Option<Latch>) -> Self {
        self.0.pending_cleanups.extend(cleanup);
        self
    }

    /// Waits for the disposal of any instances that were built before the failure, and then returns this error.
    pub(crate) async fn after_disposals(mut self) -> Self {
        while let Some(cleanup) = self.0.pending_cleanups.pop() {
            cleanup.wait().await;
        }
        self
    }

    /// Extracts this crate's own error from an `anyhow::Error` that user code returned, as when a constructor applies
    /// `?` to `Lazy::get`. Any context that the user added becomes a `context:` line of the message.
    ///
    /// Returns `Err` with the unchanged `error` if that is some other type of error.
    pub(crate) fn recover(error: anyhow::Error) -> Result<Self, anyhow::Error> {
        let context_lines: Vec<String> = error
            .chain()
            .take_while(|link| !link.is::<Self>())
            .map(|link| format!("context: {link}"))
            .collect();
        let recovered = error.downcast::<Self>()?;
        // The error has passed through user code, which a retry would run a second time.
        Ok(recovered.lines(context_lines).worth_retrying(false))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.0.kind, self.0.subject)?;
        if let Some(cause) = &self.0.cause {
            write_indented(f, &format!("cause: {cause:#}"))?;
        }
        for failure in &self.0.failures {
            write_indented(f, &failure.to_string())?;
        }
        for line in &self.0.lines {
            write_indented(f, line)?;
        }
        Ok(())
    }
}

/// Writes each line of `text` on a new line, indented by two spaces.
fn write_indented(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    for line in text.lines() {
        write!(f, "\n  {line}")?;
    }
    Ok(())
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        let Some(cause) = &self.0.cause else {
            return self.0.failures.first()?.source();
        };
        // anyhow wraps a boxed error in a private type, so a caller could not downcast the source to the error in the
        // box. Return that error directly, unless doing so would skip context that the user added on top of the box.
        if let Some(boxed) = cause.downcast_ref::<BoxedError>() {
            let has_context = anyhow::Chain::new(&**boxed).len() != cause.chain().len();
            if !has_context {
                return Some(&**boxed);
            }
        }
        Some(cause.as_ref())
    }
}
