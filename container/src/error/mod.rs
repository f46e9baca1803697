//! What goes wrong, as values. The text is written where each fault is found.

mod build_error;
mod kind;
pub(crate) mod text;

use std::fmt;

pub use build_error::BuildError;
pub use kind::ErrorKind;

use crate::latch::Latch;

/// The result of resolving, providing or closing.
pub type Result<T, E = Error> = std::result::Result<T, E>;

pub(crate) type BoxedError = Box<dyn std::error::Error + Send + Sync>;

/// Converts a constructor's boxed error, so that an error of ours in it can be [recovered](Error::recover).
pub(crate) fn unbox(error: BoxedError) -> anyhow::Error {
    error.downcast::<Error>().map_or_else(anyhow::Error::from_boxed, |ours| (*ours).into())
}

/// One thing that went wrong, with the chain of services that led to it and the likely fix.
///
/// Match on [`kind`](Self::kind). The text is for people and may be reworded in any release.
/// `Debug` prints the same text as `Display`, so that `unwrap` and `?` in `main` stay readable.
///
/// ```
/// use container::{Container, ErrorKind};
///
/// let mut services = Container::builder();
/// services.try_register(|| "eighty".parse::<u16>());
/// let app = services.build()?;
/// let error = app.resolve::<u16>().unwrap_err();
///
/// assert_eq!(error.kind(), ErrorKind::Failed);
/// assert!(error.downcast_ref::<std::num::ParseIntError>().is_some());
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct Error(Box<Details>);

struct Details {
    kind: ErrorKind,
    subject: String,
    lines: Vec<String>,
    cause: Option<anyhow::Error>,
    failures: Vec<Error>,
    culprit: Option<u64>,
    in_report: InReport,
    temporary: bool,
    is_worth_retrying: bool,
    /// Each is requested once some of what the failed call had built is disposed.
    disposals: Vec<Latch>,
}

/// What the text of a [`BuildError`] prints for a problem.
enum InReport {
    Itself,
    /// This problem and the others with its cause.
    Summary(Error),
    /// Another problem's summary covers it.
    Nothing,
}

/// Equal for two errors that report the same mistake, by whichever chain it was reached.
#[derive(PartialEq, Eq, Hash)]
pub(crate) enum Mistake {
    At(ErrorKind, u64),
    About(ErrorKind, String),
}

impl Error {
    /// What sort of error this is.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The error that a constructor or hook returned, if it is an `E`. When several hooks failed,
    /// this is the first such error. An error that was returned in a `Box<dyn Error + Send + Sync>` has
    /// the type of that box; [`source`](std::error::Error::source) gives what is in it.
    pub fn downcast_ref<E>(&self) -> Option<&E>
    where
        E: fmt::Display + fmt::Debug + Send + Sync + 'static,
    {
        let own = self.0.cause.as_ref().and_then(anyhow::Error::downcast_ref);
        own.or_else(|| self.0.failures.iter().find_map(Self::downcast_ref))
    }

    /// For an error from closing, one error for each hook that failed, in the order they ran. For
    /// another error, whatever else failed while cleaning up or shutting down after it.
    pub fn failures(&self) -> &[Error] {
        &self.0.failures
    }

    pub(crate) fn new(kind: ErrorKind, subject: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            subject: subject.into(),
            lines: Vec::new(),
            cause: None,
            failures: Vec::new(),
            culprit: None,
            in_report: InReport::Itself,
            temporary: false,
            is_worth_retrying: false,
            disposals: Vec::new(),
        }))
    }

    pub(crate) fn line(mut self, line: impl Into<String>) -> Self {
        self.0.lines.push(line.into());
        self
    }

    pub(crate) fn lines(mut self, lines: impl IntoIterator<Item = String>) -> Self {
        self.0.lines.extend(lines);
        self
    }

    pub(crate) fn help(self, help: impl fmt::Display) -> Self {
        self.line(format!("help: {help}"))
    }

    pub(crate) fn caused_by(mut self, cause: anyhow::Error) -> Self {
        self.0.cause = Some(cause);
        self
    }

    pub(crate) fn with_failures(mut self, failures: Vec<Error>) -> Self {
        self.0.failures.extend(failures);
        self
    }

    pub(crate) fn into_failures(self) -> Vec<Error> {
        self.0.failures
    }

    /// The first of all that went wrong before and during a close, listing the others.
    pub(crate) fn first_of(mut failures: Vec<Self>, closed: Result<()>) -> Result<()> {
        match closed {
            closed if failures.is_empty() => return closed,
            Err(error) if error.kind() == ErrorKind::Failed => {
                failures.extend(error.into_failures())
            }
            closed => failures.extend(closed.err()),
        }
        Err(failures.remove(0).with_failures(failures))
    }

    /// Has a report print `summary` in place of these problems.
    pub(crate) fn summarize<'a>(problems: impl Iterator<Item = &'a mut Self>, summary: Self) {
        let mut summary = Some(summary);
        for problem in problems {
            problem.0.in_report = summary.take().map_or(InReport::Nothing, InReport::Summary);
        }
    }

    fn in_report(&self) -> Option<&Self> {
        match &self.0.in_report {
            InReport::Itself => Some(self),
            InReport::Summary(summary) => Some(summary),
            InReport::Nothing => None,
        }
    }

    pub(crate) fn blaming(mut self, culprit: u64) -> Self {
        self.0.culprit = Some(culprit);
        self
    }

    /// Marks an error that is no wiring mistake: the same call can succeed later.
    pub(crate) fn temporary(mut self, temporary: bool) -> Self {
        self.0.temporary = temporary;
        self
    }

    pub(crate) fn is_temporary(&self) -> bool {
        self.0.temporary
    }

    /// Marks an error that an async caller can avoid by starting again and waiting.
    pub(crate) fn worth_retrying(mut self, is_worth_retrying: bool) -> Self {
        self.0.is_worth_retrying = is_worth_retrying;
        self
    }

    pub(crate) fn is_worth_retrying(&self) -> bool {
        self.0.is_worth_retrying
    }

    /// Records the cleanup of what the failed call had built, for an async caller to wait for.
    pub(crate) fn with_pending_cleanup(mut self, disposal: Option<Latch>) -> Self {
        self.0.disposals.extend(disposal);
        self
    }

    /// Waits for the async hooks of what the failed call had built, and could not hand out.
    pub(crate) async fn after_disposals(mut self) -> Self {
        while let Some(disposal) = self.0.disposals.pop() {
            disposal.wait().await;
        }
        self
    }

    pub(crate) fn mistake(&self) -> Mistake {
        match self.0.culprit {
            Some(culprit) => Mistake::At(self.kind(), culprit),
            None => Mistake::About(self.kind(), self.0.subject.clone()),
        }
    }

    /// Takes back an error of ours that user code passed up, keeping any context it added.
    pub(crate) fn recover(error: anyhow::Error) -> Result<Self, anyhow::Error> {
        let context: Vec<String> = (error.chain().take_while(|link| !link.is::<Self>()))
            .map(|link| format!("context: {link}"))
            .collect();
        Ok(error.downcast::<Self>()?.lines(context).worth_retrying(false))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.0.kind, self.0.subject)?;
        let cause = self.0.cause.iter().map(|cause| format!("cause: {cause:#}"));
        let failures = self.0.failures.iter().map(Self::to_string);
        for paragraph in cause.chain(failures).chain(self.0.lines.iter().cloned()) {
            paragraph.lines().try_for_each(|line| write!(f, "\n  {line}"))?;
        }
        Ok(())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match &self.0.cause {
            // anyhow hides the content of a box behind a wrapper of its own, which no downcast can see through.
            Some(cause) => match cause.downcast_ref::<BoxedError>() {
                Some(boxed) if anyhow::Chain::new(&**boxed).len() == cause.chain().len() => {
                    Some(&**boxed)
                }
                _ => Some(cause.as_ref()),
            },
            None => self.0.failures.first()?.source(),
        }
    }
}
