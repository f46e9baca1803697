//! The errors of a run.

use std::any::Any;
use std::time::Duration;

use crate::error::text::listed;
use crate::error::{Error, ErrorKind};
use crate::sorting::sort_by_number;
use crate::trail::ServiceId;
use crate::trail::faults::{about, label, panicked, raise, title};

pub(super) fn task_failed(id: ServiceId, cause: anyhow::Error) -> Error {
    let error = about(ErrorKind::Failed, id, ", in its task").caused_by(cause);
    tracing::error!(service = title(id), "{error}");
    error
}

pub(super) fn panicked_in(part: &str, panic: &(dyn Any + Send)) -> Error {
    raise(Error::new(ErrorKind::Failed, part).caused_by(panicked(panic)))
}

pub(super) fn already_running() -> Error {
    let error = Error::new(ErrorKind::Duplicate, "the container is running already");
    raise(error.help("call run once; a fork can run beside it, with tasks of its own"))
}

pub(super) fn needs_clock() -> Error {
    let subject = "run needs a clock for its grace, and WebAssembly has none";
    let help = "await start(), spawn the tasks yourself, and end with close_async(); nothing has been started";
    raise(Error::new(ErrorKind::Unsupported, subject).help(help))
}

/// What a shutdown has cut short.
#[derive(Default)]
pub(super) struct Cancelled {
    pub tasks: Vec<ServiceId>,
    /// The service that each was opened for, where that is known.
    pub units: Vec<Option<ServiceId>>,
}

/// How messages write what a unit of work was opened for.
pub(super) fn purpose(service: Option<ServiceId>) -> String {
    service.map_or_else(|| "a web layer, a plain ScopeFactory or Scope::run".into(), label)
}

impl Cancelled {
    /// `grace` is what ran out, or else the container was closed.
    pub fn into_error(mut self, grace: Option<Duration>) -> Option<Error> {
        if self.tasks.is_empty() && self.units.is_empty() {
            return None;
        }
        sort_by_number(&mut self.units, |service| service.map_or(0, ServiceId::rank));
        let units = self.units.chunk_by(PartialEq::eq).map(|alike| {
            let (service, count) = (alike[0], alike.len());
            let plural = if count == 1 { "" } else { "s" };
            format!("cancelled: {count} open scope{plural} of {}", purpose(service))
        });
        let tasks =
            self.tasks.into_iter().map(|id| format!("cancelled: the task of {}", label(id)));
        let (error, help) = match grace {
            Some(grace) => (
                Error::new(
                    ErrorKind::TimedOut,
                    format!("the shutdown outlasted its grace of {grace:?}"),
                ),
                "make the first of these end soon after Stop is requested, or raise the grace",
            ),
            None => (
                Error::new(
                    ErrorKind::Closed,
                    "the container was closed while work was in progress",
                ),
                "complete the future that run was given, and let run close the container",
            ),
        };
        Some(raise(error.lines(tasks).lines(units).help(help)))
    }
}

const UNKNOWN_OUTCOME: &str =
    "for a hook in progress, the outcome is unknown: a commit may still succeed";

pub(super) fn close_timed_out(
    limit: Duration,
    running: &[ServiceId],
    not_run: &[ServiceId],
) -> Error {
    let line = |(title, hooks): (&str, &[ServiceId])| {
        (!hooks.is_empty())
            .then(|| format!("{title}: the hook of {}", listed(hooks.iter().copied().map(label))))
    };
    let error =
        Error::new(ErrorKind::TimedOut, format!("the close outlasted its limit of {limit:?}"));
    let lines = [("in progress", running), ("not run", not_run)].into_iter().filter_map(line);
    raise(
        error
            .lines(lines)
            .lines((!running.is_empty()).then(|| UNKNOWN_OUTCOME.into()))
            .help("give the hook in progress a timeout of its own, or raise close_within"),
    )
}
