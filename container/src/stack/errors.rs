//! The errors of a running container. Each is worded, and logged, once: where it arises. The chain
//! that led there is read off the trail, so nothing is recorded for it on the way down or up.

use std::any::Any;
use std::time::Duration;

use super::{Frame, ServiceId, services};
use crate::error::text::{self, arrows};
use crate::error::{Error, ErrorKind, Result};
use crate::lifetime::Lifetime;
use crate::sync::catch_panic;

const UNNAMED: &str = "a closure";
const ALREADY_IN_SCOPE: &str = "if the code already runs in a scope, take the service as a constructor parameter; the locator and the container do not see that scope";

pub(crate) fn label(id: ServiceId) -> String {
    id.look_up(|names, node| names.label(node)).unwrap_or_else(|| UNNAMED.into())
}

pub(crate) fn title(id: ServiceId) -> String {
    id.look_up(|names, node| names.title(node)).unwrap_or_else(|| UNNAMED.into())
}

/// Who is asking for `subject`, if anybody is.
fn needed_by(subject: ServiceId) -> Option<String> {
    let mut frames = services();
    if frames.last() == Some(&subject) {
        frames.pop();
    }
    (!frames.is_empty()).then(|| format!("needed by {}", arrows(frames.into_iter().map(label))))
}

pub(crate) fn for_service(kind: ErrorKind, id: ServiceId, what: &str) -> Error {
    Error::new(kind, format!("{}{what}", label(id))).blaming(id.number())
}

/// Logs an error. As a thread ends, a subscriber may have lost its buffer, and then panics.
pub(crate) fn logged(error: Error) -> Error {
    catch_panic(|| tracing::warn!(kind = ?error.kind(), "{error}"));
    error
}

#[cold]
pub(crate) fn not_found(explain: impl FnOnce(Option<String>) -> Error) -> Error {
    logged(explain(needed_by(ServiceId::NONE)))
}

#[cold]
pub(crate) fn failed(id: ServiceId, cause: anyhow::Error) -> Error {
    failed_in(id, "", cause)
}

/// For the constructor that has just returned, which is the last step of the trail.
#[cold]
pub(crate) fn constructor_failed(cause: anyhow::Error) -> Error {
    failed(super::last(), cause)
}

#[cold]
pub(crate) fn failed_after_creation(id: ServiceId, cause: anyhow::Error) -> Error {
    failed_in(id, ", in its create hook", cause)
}

fn failed_in(id: ServiceId, part: &str, cause: anyhow::Error) -> Error {
    Error::recover(cause).unwrap_or_else(|cause| {
        logged(for_service(ErrorKind::Failed, id, part).caused_by(cause).lines(needed_by(id)))
    })
}

#[cold]
pub(crate) fn hook_failed(id: ServiceId, hook: &str, cause: anyhow::Error) -> Error {
    logged(for_service(ErrorKind::Failed, id, &format!(", in its {hook} hook")).caused_by(cause))
}

/// A caught panic as the cause of a failure.
pub(crate) fn panicked(panic: &(dyn Any + Send)) -> anyhow::Error {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or_else(|| panic.downcast_ref::<&str>().copied());
    anyhow::anyhow!("panicked: {}", text.unwrap_or("(no message)"))
}

#[inline]
pub(crate) fn hooks_failed(failures: Vec<Error>) -> Result<()> {
    let subject = match failures.len() {
        0 => return Ok(()),
        1 => "1 dispose hook".into(),
        count => format!("{count} dispose hooks"),
    };
    Err(Error::new(ErrorKind::Failed, subject).with_failures(failures))
}

#[cold]
pub(crate) fn cycle(members: &[ServiceId]) -> Error {
    let help = "take one of them as Lazy<_>, and use it only after the constructor has returned";
    logged(cycle_without_help(members).help(help))
}

/// A cycle of waits, whose members may be closes.
#[cold]
pub(crate) fn cycle_of_frames(members: &[Frame]) -> Error {
    cycle(&services_in_cycle(members))
}

/// Reports a wait that timed out because it may be a deadlock, although it may also be a slow constructor.
#[cold]
pub(crate) fn suspected_cycle(members: &[Frame], waited: Duration) -> Error {
    let members = services_in_cycle(members);
    let service = title(members[0]);
    let error = cycle_without_help(&members)
        .line(format!("this call uses a handle that was created during the construction of {service}, and that construction had not finished after a wait of {waited:?}"))
        .line("either a constructor is waiting for this thread or task, which is a deadlock, or it is only slow; the container cannot tell which")
        .help("if a constructor gave its handle to another thread or task, do not wait for that one inside the constructor")
        .help(format!("if it is only slow, build {service} at start-up with .eager(), or try this call again"));
    logged(error)
}

fn cycle_without_help(members: &[ServiceId]) -> Error {
    let named: Vec<_> = members.iter().map(|&id| (title(id), label(id))).collect();
    let culprit = members.iter().min().map_or(0, |id| id.number());
    text::cycle(&named).blaming(culprit)
}

fn services_in_cycle(members: &[Frame]) -> Vec<ServiceId> {
    let members = members.iter().filter(|frame| frame.is_close() || frame.service().is_some());
    members.map(|frame| frame.service().unwrap_or(ServiceId::NONE)).collect()
}

#[cold]
pub(crate) fn too_deep(chain: &[ServiceId]) -> Error {
    logged(text::too_deep(chain.iter().copied().map(label)))
}

#[cold]
pub(crate) fn closed() -> Error {
    let error = Error::new(ErrorKind::Closed, "the container or scope has been closed");
    logged(
        error
            .lines(needed_by(ServiceId::NONE))
            .help("finish all work that uses it before closing it"),
    )
}

#[cold]
pub(crate) fn owner_gone(handle: &str) -> Error {
    let subject =
        format!("the container or scope that made this {} is gone", text::short_name(handle));
    logged(
        Error::new(ErrorKind::Closed, subject)
            .help("a handle holds it weakly, so keep it alive for as long as the handle is used")
            .help("services.build()?.resolve() drops the container at once, as app.scope().resolve() drops the scope; keep it in a variable: let app = services.build()?"),
    )
}

#[cold]
pub(crate) fn outside_scope(id: ServiceId) -> Error {
    let error =
        for_service(ErrorKind::ScopeRequired, id, " is scoped, but was asked of the container");
    logged(
        error
            .lines(needed_by(id))
            .help("open a scope with container.scope(), and resolve from that")
            .help(ALREADY_IN_SCOPE),
    )
}

#[cold]
pub(crate) fn captive(
    id: ServiceId,
    kept: Lifetime,
    holder: ServiceId,
    holder_lifetime: Lifetime,
) -> Error {
    let keeper = title(holder);
    let subject = format!("{} {keeper} would keep {kept} {}", holder_lifetime, label(id));
    let error = Error::new(ErrorKind::Captive, subject).lines(needed_by(id));
    logged(error.help(format!("make {keeper} {kept} too, or pass that service to its methods")))
}

#[cold]
pub(crate) fn ownerless(id: ServiceId) -> Error {
    let error = for_service(
        ErrorKind::ScopeRequired,
        id,
        " has a dispose hook, and the container keeps no transients",
    );
    logged(
        error
            .lines(needed_by(id))
            .help("resolve it from a scope, which disposes it when it closes")
            .help(ALREADY_IN_SCOPE),
    )
}

#[cold]
pub(crate) fn needs_await(id: ServiceId, how_to_start: Option<String>) -> Error {
    let error =
        for_service(ErrorKind::AsyncRequired, id, " has an async constructor").lines(needed_by(id));
    let help = match how_to_start {
        Some(call) => format!(
            "start_required() leaves it out, since nothing that is required needs it: add {call}, or use resolve_async"
        ),
        None => {
            "use resolve_async or a handle's async form, or for a singleton await start() first"
                .into()
        }
    };
    logged(error.help(help).temporary(id.is_cached()))
}

#[cold]
pub(crate) fn busy_awaiting(built: Option<ServiceId>) -> Error {
    let error = match built {
        Some(id) => for_service(ErrorKind::AsyncRequired, id, " is being built by a task")
            .help("use resolve_async"),
        None => {
            Error::new(ErrorKind::AsyncRequired, "a task is closing it").help("use close_async()")
        }
    };
    logged(error.temporary(true).worth_retrying(true))
}

#[cold]
pub(crate) fn inner_close_awaits(awaited: &str) -> Error {
    let subject = format!("a task is closing something inside it: {awaited}");
    let help = "await that work first, or use close_async() or run_async(); to have work outlast a scope, spawn it from a ScopeFactory";
    logged(Error::new(ErrorKind::AsyncRequired, subject).help(help).temporary(true))
}

#[cold]
pub(crate) fn needs_close_async(id: ServiceId) -> Error {
    for_service(ErrorKind::AsyncRequired, id, " has an async dispose hook")
        .help("use close_async(); nothing has been closed yet")
}

#[cold]
pub(crate) fn not_singleton(id: ServiceId, lifetime: Lifetime) -> Error {
    let what = format!(" is {lifetime}, and resolve_ref lends only singletons");
    logged(
        for_service(ErrorKind::NotSingleton, id, &what)
            .help("use resolve, or make it .singleton()"),
    )
}

#[cold]
pub(crate) fn not_provided(id: ServiceId, is_of_factory: bool) -> Error {
    let error =
        for_service(ErrorKind::NotProvided, id, " is a scope input that this scope was not given");
    let help = match is_of_factory {
        true => {
            "a ScopeFactory's scopes see no inputs of the request or scope that it is used in; pass the value on with .with(value)"
        }
        false => "call scope.provide(value) before resolving",
    };
    logged(error.lines(needed_by(id)).help(help).temporary(true))
}

#[cold]
pub(crate) fn provided_twice(id: ServiceId) -> Error {
    let error = for_service(ErrorKind::Duplicate, id, " already has a value in this scope");
    logged(error.help("provide it once, or open a nested scope and provide the other value there"))
}

#[cold]
pub(crate) fn undeclared_input(service: &str, is_registered: bool) -> Error {
    let error = Error::new(ErrorKind::Missing, format!("{service} is not a declared scope input"));
    let place = if is_registered { " in place of its registration" } else { "" };
    logged(error.help(format!("add services.scope_input::<{service}>(){place}")))
}

#[cold]
pub(crate) fn disposed_by_source(id: ServiceId) -> Error {
    let what = " was disposed when the container that this one was forked from was closed";
    logged(
        for_service(ErrorKind::Closed, id, what)
            .lines(needed_by(id))
            .help("close that container last, or replace the instance in the fork"),
    )
}

#[cold]
pub(crate) fn needs_verify_async(id: ServiceId) -> Error {
    for_service(ErrorKind::AsyncRequired, id, " has an async dispose hook")
        .help("use verify_async()")
        .temporary(true)
}

#[cold]
pub(crate) fn cancelled() -> Error {
    let subject = "the scope was cancelled, or outlasted the grace, so its work is rolled back";
    logged(Error::new(ErrorKind::Closed, subject))
}

#[cold]
pub(crate) fn rolled_back_by_other_run() -> Error {
    let subject = "another call of run on this scope has failed, so this work was rolled back too";
    let help = "give each call a scope of its own, from scope.scope() or a ScopeFactory";
    logged(Error::new(ErrorKind::Closed, subject).help(help))
}

#[cold]
pub(crate) fn too_late(failures: Vec<Error>) -> Error {
    let subject = "the container closed before this scope did, so its work is rolled back";
    let help = "close the scopes first, or open them with a ScopeFactory and let run wait for them";
    logged(Error::new(ErrorKind::Closed, subject).with_failures(failures).help(help))
}

#[cold]
pub(crate) fn needs_run_async() -> Error {
    let error = Error::new(ErrorKind::AsyncRequired, "a unit of work has an async dispose hook");
    logged(error.help("use run_async(); the container will roll this one back"))
}
