//! Creates the errors that a container returns after it has been built.
//!
//! Each error is formatted and logged once, at the point where it arises. The chain of services
//! that led to the error is read from the thread's stack of constructions in progress. So a
//! successful resolve does no extra work for error reporting, and callers need not add context as
//! an error propagates.

use std::any::Any;
use std::time::Duration;

use super::{Frame, ServiceId, services};
use crate::error::text::{self, arrows};
use crate::error::{Error, ErrorKind, Result};
use crate::lifetime::Lifetime;
use crate::sync::catch_panic;

/// The name that error messages show for an id that matches no registered service. An example is
/// the id of the user's closure inside a `Factory` that was created without a container.
const UNNAMED: &str = "a closure";

/// A hint for errors that say a scope is required. It addresses users whose code already runs in a
/// scope, but who resolved the service from the container or the global locator instead.
const ALREADY_IN_SCOPE: &str = "if the code already runs in a scope, take the service as a constructor parameter; the locator and the container do not see that scope";

/// Returns the name of a service with the source location of its registration, such as `Sword
/// "sword" (src/wiring.rs:9)`.
pub(crate) fn label(id: ServiceId) -> String {
    id.look_up(|names, node| names.label(node)).unwrap_or_else(|| UNNAMED.into())
}

/// Returns the name of a service as error messages show it, such as `Sword "sword"`.
pub(crate) fn title(id: ServiceId) -> String {
    id.look_up(|names, node| names.title(node)).unwrap_or_else(|| UNNAMED.into())
}

/// Returns the line of an error message that lists the services that this thread is constructing,
/// such as `needed by App -> Repo`. The service `subject`, which the error is about, is left off
/// the end of the list. Returns `None` if the list is empty.
fn needed_by(subject: ServiceId) -> Option<String> {
    let mut chain = services();
    if chain.last() == Some(&subject) {
        chain.pop();
    }
    if chain.is_empty() {
        return None;
    }
    Some(format!("needed by {}", arrows(chain.into_iter().map(label))))
}

/// Creates an error whose message is the name and source location of the service `id`, followed by
/// `suffix`. The error is not logged.
pub(crate) fn for_service(kind: ErrorKind, id: ServiceId, suffix: &str) -> Error {
    Error::new(kind, format!("{}{suffix}", label(id))).blaming(id.number())
}

/// Logs `error` as a `tracing` warning, and returns the error.
pub(crate) fn logged(error: Error) -> Error {
    // While a thread exits, a subscriber's thread-local buffer may be gone, and the subscriber panics.
    catch_panic(|| tracing::warn!(kind = ?error.kind(), "{error}"));
    error
}

/// Creates and logs the error for a service that is not registered. The callback `explain` builds
/// the error. Its argument is the message line that lists the services under construction ("needed
/// by ..."), if there are any.
#[cold]
pub(crate) fn not_found(explain: impl FnOnce(Option<String>) -> Error) -> Error {
    logged(explain(needed_by(ServiceId::NONE)))
}

/// Creates the error to report when the constructor or closure of the service `id` has failed with
/// `cause`.
#[cold]
pub(crate) fn failed(id: ServiceId, cause: anyhow::Error) -> Error {
    failed_in(id, "", cause)
}

/// Creates the error for a constructor that has just returned the error `cause`. The failed service
/// is the innermost service on this thread's resolution stack.
#[cold]
pub(crate) fn constructor_failed(cause: anyhow::Error) -> Error {
    failed(super::innermost_service(), cause)
}

/// Creates the error to report when a create hook of the service `id` has failed with `cause`.
#[cold]
pub(crate) fn failed_after_creation(id: ServiceId, cause: anyhow::Error) -> Error {
    failed_in(id, ", in its create hook", cause)
}

/// Wraps `cause`, an error from user code, in a `Failed` error. The message is the name of the
/// service `id`, followed by `suffix`. If `cause` is already an error of this crate, it is returned
/// without being wrapped.
fn failed_in(id: ServiceId, suffix: &str, cause: anyhow::Error) -> Error {
    match Error::recover(cause) {
        // The user's code passed on an error of this crate, which already has its chain and was logged.
        Ok(error) => error,
        Err(cause) => {
            let error = for_service(ErrorKind::Failed, id, suffix);
            logged(error.caused_by(cause).lines(needed_by(id)))
        }
    }
}

/// Creates the `Failed` error for a hook of the service `id`. `hook` is the kind of hook, such as
/// `"dispose"` or `"recycle"`.
#[cold]
pub(crate) fn hook_failed(id: ServiceId, hook: &str, cause: anyhow::Error) -> Error {
    logged(for_service(ErrorKind::Failed, id, &format!(", in its {hook} hook")).caused_by(cause))
}

/// Converts the payload of a caught panic into an error that contains the panic's message.
pub(crate) fn panicked(panic: &(dyn Any + Send)) -> anyhow::Error {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or_else(|| panic.downcast_ref::<&str>().copied());
    anyhow::anyhow!("panicked: {}", text.unwrap_or("(no message)"))
}

/// Combines the errors of the dispose hooks of one close into a single `Failed` error. Returns `Ok`
/// if `failures` is empty.
#[inline]
pub(crate) fn hooks_failed(failures: Vec<Error>) -> Result<()> {
    let subject = match failures.len() {
        0 => return Ok(()),
        1 => "1 dispose hook".into(),
        count => format!("{count} dispose hooks"),
    };
    Err(Error::new(ErrorKind::Failed, subject).with_failures(failures))
}

/// Creates the `Cycle` error for services whose constructions need each other.
#[cold]
pub(crate) fn cycle(members: &[ServiceId]) -> Error {
    let help = "take one of them as Lazy<_>, and use it only after the constructor has returned";
    logged(cycle_without_help(members).help(help))
}

/// Creates the `Cycle` error for constructions and closes that are waiting for each other.
#[cold]
pub(crate) fn cycle_of_frames(members: &[Frame]) -> Error {
    cycle(&services_in_cycle(members))
}

/// Creates the `Cycle` error for a wait on another caller's constructor that has timed out. The
/// cause may be a deadlock or just a slow constructor, so the message gives advice for both cases.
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

/// Creates a `Cycle` error that lists the given services. The error has no hint yet, and is not
/// logged.
fn cycle_without_help(members: &[ServiceId]) -> Error {
    let named: Vec<_> = members.iter().map(|&id| (title(id), label(id))).collect();
    // Blame the lowest id, so that the culprit is the same wherever the cycle was entered.
    let culprit = members.iter().min().map_or(0, |id| id.number());
    text::cycle(&named).blaming(culprit)
}

/// Returns the service ids to list in the error message for a dependency cycle or deadlock. Each of
/// `members` describes one operation in the cycle. Building a service yields that service's id, and
/// closing a container or scope yields `ServiceId::NONE`. Any other member is only a bookkeeping
/// marker, and is skipped.
fn services_in_cycle(members: &[Frame]) -> Vec<ServiceId> {
    let without_markers =
        members.iter().filter(|frame| frame.is_close() || frame.service().is_some());
    without_markers.map(|frame| frame.service().unwrap_or(ServiceId::NONE)).collect()
}

/// Creates the error for a chain of nested constructions that exceeds the depth limit.
#[cold]
pub(crate) fn too_deep(chain: &[ServiceId]) -> Error {
    logged(text::too_deep(chain.iter().copied().map(label)))
}

/// Creates the `Closed` error for a call on a container or scope that has been closed.
#[cold]
pub(crate) fn closed() -> Error {
    let error = Error::new(ErrorKind::Closed, "the container or scope has been closed");
    logged(
        error
            .lines(needed_by(ServiceId::NONE))
            .help("finish all work that uses it before closing it"),
    )
}

/// Creates the `Closed` error for a handle, such as a `Lazy`, that is used after its container or
/// scope has been dropped. `handle` is the name of the handle's type.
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

/// Creates the `ScopeRequired` error for a scoped service that was resolved from the container.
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

/// Creates the `Captive` error for the longer-lived service `holder`, which tried to keep the
/// shorter-lived service `id`. An example is a singleton that resolves a scoped service.
#[cold]
pub(crate) fn captive(
    id: ServiceId,
    lifetime: Lifetime,
    holder: ServiceId,
    holder_lifetime: Lifetime,
) -> Error {
    let holder_title = title(holder);
    let subject = format!("{holder_lifetime} {holder_title} would keep {lifetime} {}", label(id));
    let error = Error::new(ErrorKind::Captive, subject).lines(needed_by(id));
    logged(
        error.help(format!(
            "make {holder_title} {lifetime} too, or pass that service to its methods"
        )),
    )
}

/// Creates the `ScopeRequired` error for resolving a transient service with a dispose hook directly
/// from the container. The container does not keep such instances, so the hook would never run.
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

/// Creates the `AsyncRequired` error for a sync resolve of a service that has an async constructor.
///
/// `how_to_start` is an optional fix for the error's hint: a call, such as `.eager()`, that would
/// get the service built at start-up.
#[cold]
pub(crate) fn needs_await(id: ServiceId, how_to_start: Option<String>) -> Error {
    // `how_to_start` is `Some` if the resolve is building a singleton that `start_required()`
    // skipped.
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

/// Creates the `AsyncRequired` error for a sync call that would have to block on an async task.
/// `service` is the service that the task is building, or `None` if the task is closing a container
/// or scope.
#[cold]
pub(crate) fn busy_awaiting(service: Option<ServiceId>) -> Error {
    let error = match service {
        Some(id) => for_service(ErrorKind::AsyncRequired, id, " is being built by a task")
            .help("use resolve_async"),
        None => {
            Error::new(ErrorKind::AsyncRequired, "a task is closing it").help("use close_async()")
        }
    };
    logged(error.temporary(true).worth_retrying(true))
}

/// Creates the `AsyncRequired` error for a sync close that would have to block on the async close
/// of a nested scope or child container. `awaited` describes that scope or container.
#[cold]
pub(crate) fn inner_close_awaits(awaited: &str) -> Error {
    let subject = format!("a task is closing something inside it: {awaited}");
    let help = "await that work first, or use close_async() or run_async(); to have work outlast a scope, spawn it from a ScopeFactory";
    logged(Error::new(ErrorKind::AsyncRequired, subject).help(help).temporary(true))
}

/// Creates the `AsyncRequired` error for a sync `close()` that would have to run an async dispose
/// hook of the service `id`. The error is not logged.
#[cold]
pub(crate) fn needs_close_async(id: ServiceId) -> Error {
    for_service(ErrorKind::AsyncRequired, id, " has an async dispose hook")
        .help("use close_async(); nothing has been closed yet")
}

/// Creates the `NotSingleton` error for a `resolve_ref` of a service that has another lifetime.
#[cold]
pub(crate) fn not_singleton(id: ServiceId, lifetime: Lifetime) -> Error {
    let suffix = format!(" is {lifetime}, and resolve_ref lends only singletons");
    logged(
        for_service(ErrorKind::NotSingleton, id, &suffix)
            .help("use resolve, or make it .singleton()"),
    )
}

/// Creates the `NotProvided` error for resolving a scope input (a value supplied with
/// `Scope::provide`) that the scope has not been given. The hint differs if `is_factory_scope` is
/// true, which means that a `ScopeFactory` opened the scope.
#[cold]
pub(crate) fn not_provided(id: ServiceId, is_factory_scope: bool) -> Error {
    let error =
        for_service(ErrorKind::NotProvided, id, " is a scope input that this scope was not given");
    let help = if is_factory_scope {
        "a ScopeFactory's scopes see no inputs of the request or scope that it is used in; pass the value on with .with(value)"
    } else {
        "call scope.provide(value) before resolving"
    };
    logged(error.lines(needed_by(id)).help(help).temporary(true))
}

/// Creates the `Duplicate` error for calling `Scope::provide` when the scope already has a value of
/// that type.
#[cold]
pub(crate) fn provided_twice(id: ServiceId) -> Error {
    let error = for_service(ErrorKind::Duplicate, id, " already has a value in this scope");
    logged(error.help("provide it once, or open a nested scope and provide the other value there"))
}

/// Creates the `Missing` error for a call of `provide` with a type that is not declared as a scope
/// input. `is_registered` says whether the type is registered as an ordinary service.
#[cold]
pub(crate) fn undeclared_input(service: &str, is_registered: bool) -> Error {
    let error = Error::new(ErrorKind::Missing, format!("{service} is not a declared scope input"));
    let instead = if is_registered { " in place of its registration" } else { "" };
    logged(error.help(format!("add services.scope_input::<{service}>(){instead}")))
}

/// Creates the `Closed` error for resolving an already disposed instance from a fork (a container
/// copied from another). The fork shared the instance with the original container, which disposed
/// the instance when it closed.
#[cold]
pub(crate) fn disposed_by_source(id: ServiceId) -> Error {
    let suffix = " was disposed when the container that this one was forked from was closed";
    logged(
        for_service(ErrorKind::Closed, id, suffix)
            .lines(needed_by(id))
            .help("close that container last, or replace the instance in the fork"),
    )
}

/// Creates the `AsyncRequired` error for a sync `verify()` that would build a service with an async
/// dispose hook. The error is not logged.
#[cold]
pub(crate) fn needs_verify_async(id: ServiceId) -> Error {
    for_service(ErrorKind::AsyncRequired, id, " has an async dispose hook")
        .help("use verify_async()")
        .temporary(true)
}

/// Creates the `Closed` error for a scope that was cancelled, directly or because a shutdown's
/// grace period ended.
#[cold]
pub(crate) fn cancelled() -> Error {
    let subject = "the scope was cancelled, or outlasted the grace, so its work is rolled back";
    logged(Error::new(ErrorKind::Closed, subject))
}

/// Creates the `Closed` error for two calls of `run` that share a scope. When one call fails, the
/// whole scope is rolled back, so the other call returns this error.
#[cold]
pub(crate) fn rolled_back_by_other_run() -> Error {
    let subject = "another call of run on this scope has failed, so this work was rolled back too";
    let help = "give each call a scope of its own, from scope.scope() or a ScopeFactory";
    logged(Error::new(ErrorKind::Closed, subject).help(help))
}

/// Creates the `Closed` error for a scope that could not commit because its container had already
/// closed. `failures` are the errors of the dispose hooks that ran for the rollback.
#[cold]
pub(crate) fn too_late(failures: Vec<Error>) -> Error {
    let subject = "the container closed before this scope did, so its work is rolled back";
    let help = "close the scopes first, or open them with a ScopeFactory and let run wait for them";
    logged(Error::new(ErrorKind::Closed, subject).with_failures(failures).help(help))
}

/// Creates the `AsyncRequired` error for a sync `run` whose scope has an async dispose hook.
#[cold]
pub(crate) fn needs_run_async() -> Error {
    let error = Error::new(ErrorKind::AsyncRequired, "a unit of work has an async dispose hook");
    logged(error.help("use run_async(); the container will roll this one back"))
}
