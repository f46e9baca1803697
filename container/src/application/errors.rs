//! Functions that build the errors of `Container::run`, such as the error for a failed background task or for a
//! shutdown that timed out.

use std::any::Any;
use std::time::Duration;

use crate::error::text::listed;
use crate::error::{Error, ErrorKind};
use crate::sorting::sort_by_number;
use crate::stack::ServiceId;
use crate::stack::errors::{for_service, label, logged, panicked, title};

/// Logs and returns the error for a background task of `service` that failed or panicked.
pub(super) fn task_failed(service: ServiceId, cause: anyhow::Error) -> Error {
    let error = for_service(ErrorKind::Failed, service, ", in its task").caused_by(cause);
    tracing::error!(service = title(service), "{error}");
    error
}

/// Returns the error for a panic during `activity`, which is a phrase such as "cancelling a task".
pub(super) fn panicked_in(activity: &str, panic: &(dyn Any + Send)) -> Error {
    logged(Error::new(ErrorKind::Failed, activity).caused_by(panicked(panic)))
}

/// Returns the error for a call of `run` on a container that is already running.
pub(super) fn already_running() -> Error {
    let error = Error::new(ErrorKind::Duplicate, "the container is running already");
    logged(error.help("call run once; a fork can run beside it, with tasks of its own"))
}

/// Returns the error for a call of `run` in WebAssembly, which has no clock.
pub(super) fn needs_clock() -> Error {
    let subject = "run needs a clock for its grace, and WebAssembly has none";
    let help = "await start(), spawn the tasks yourself, and end with close_async(); nothing has been started";
    logged(Error::new(ErrorKind::Unsupported, subject).help(help))
}

/// Returns a name for a job or request, for use in a message. The name is that of `service`, the service that the job's
/// scope was opened to resolve. If `service` is `None`, returns a phrase that lists the APIs that could have opened the
/// scope.
pub(super) fn describe_unit(service: Option<ServiceId>) -> String {
    match service {
        Some(service) => label(service),
        None => "a web layer, a plain ScopeFactory or Scope::run".into(),
    }
}

/// The reason why a shutdown stopped waiting, and cancelled the remaining background tasks, jobs and requests.
#[derive(Clone, Copy)]
pub(super) enum CancelReason {
    /// The time limit for a graceful shutdown ran out. The value is that limit.
    GraceEnded(Duration),
    /// Other code closed the container during the shutdown.
    ContainerClosed,
}

/// A list of the background tasks, jobs and requests that a shutdown has cancelled, for use in its error message.
pub(super) struct Cancelled {
    /// The service of each cancelled task.
    pub tasks: Vec<ServiceId>,
    /// One entry for each job or request that the shutdown cancelled. The entry is the job's service, such as the `T`
    /// of a `ScopeFactory<T>`, or `None` if the job has no particular service.
    pub units: Vec<Option<ServiceId>>,
}

impl Cancelled {
    /// Returns an error that lists the cancelled tasks, jobs and requests, or `None` if nothing was cancelled.
    pub fn into_error(mut self, reason: CancelReason) -> Option<Error> {
        if self.tasks.is_empty() && self.units.is_empty() {
            return None;
        }
        let mut lines = Vec::new();
        for service in self.tasks {
            lines.push(format!("cancelled: the task of {}", label(service)));
        }
        // There may be thousands of units, so the units of one service share a line.
        sort_by_number(&mut self.units, |service| service.map_or(0, ServiceId::rank));
        for units in self.units.chunk_by(PartialEq::eq) {
            let count = units.len();
            let plural = if count == 1 { "" } else { "s" };
            let origin = describe_unit(units[0]);
            lines.push(format!("cancelled: {count} open scope{plural} of {origin}"));
        }

        let error = match reason {
            CancelReason::GraceEnded(grace) => {
                let subject = format!("the shutdown outlasted its grace of {grace:?}");
                let help =
                    "make the first of these end soon after Stop is requested, or raise the grace";
                Error::new(ErrorKind::TimedOut, subject).lines(lines).help(help)
            }
            CancelReason::ContainerClosed => {
                let subject = "the container was closed while work was in progress";
                let help =
                    "complete the future that run was given, and let run close the container";
                Error::new(ErrorKind::Closed, subject).lines(lines).help(help)
            }
        };
        Some(logged(error))
    }
}

/// Returns the `TimedOut` error for a container that took longer to close than `Run::close_within` allows. The
/// message lists the services whose dispose hooks are still in progress (`running`) or have not started (`not_run`).
pub(super) fn close_timed_out(
    limit: Duration,
    running: &[ServiceId],
    not_run: &[ServiceId],
) -> Error {
    let names = |services: &[ServiceId]| listed(services.iter().copied().map(label));
    let mut lines = Vec::new();
    if !running.is_empty() {
        lines.push(format!("in progress: the hook of {}", names(running)));
    }
    if !not_run.is_empty() {
        lines.push(format!("not run: the hook of {}", names(not_run)));
    }
    if !running.is_empty() {
        let warning = "for a hook in progress, the outcome is unknown: a commit may still succeed";
        lines.push(warning.into());
    }
    let subject = format!("the close outlasted its limit of {limit:?}");
    let help = "give the hook in progress a timeout of its own, or raise close_within";
    logged(Error::new(ErrorKind::TimedOut, subject).lines(lines).help(help))
}
