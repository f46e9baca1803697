//! The errors of a running container. Each is worded, and logged, once: where it arises. The chain
//! that led there is read off the trail, so nothing is recorded for it on the way down or up.

use crate::check::{self, Wiring, arrows};
use crate::engine::Profile;
use crate::error::{Error, ErrorKind, Result};
use crate::key::Key;
use crate::resolve::{Context, Id, trail};
use crate::storage::Tenure;

const UNNAMED: &str = "a closure";

pub(crate) fn label(id: Id) -> String {
    id.look_up(Wiring::label).unwrap_or_else(|| UNNAMED.into())
}

fn title(id: Id) -> String {
    id.look_up(Wiring::title).unwrap_or_else(|| UNNAMED.into())
}

/// Who is asking for `subject`, if anybody is.
fn needed_by(subject: Id) -> Option<String> {
    let mut steps = trail::steps();
    if steps.last() == Some(&subject) {
        steps.pop();
    }
    (!steps.is_empty()).then(|| format!("needed by {}", arrows(steps.into_iter().map(label))))
}

fn about(kind: ErrorKind, id: Id, what: &str) -> Error {
    Error::new(kind, format!("{}{what}", label(id))).blaming(id.number())
}

fn raise(error: Error) -> Error {
    tracing::warn!(kind = ?error.kind(), "{error}");
    error
}

#[cold]
pub(crate) fn not_found(wiring: &Wiring, key: &Key, name: Option<&str>) -> Error {
    raise(wiring.explain(key, name, needed_by(Id::NONE)))
}

#[cold]
pub(crate) fn failed(id: Id, cause: anyhow::Error) -> Error {
    failed_in(id, "", cause)
}

#[cold]
pub(crate) fn failed_after_creation(id: Id, cause: anyhow::Error) -> Error {
    failed_in(id, ", in its create hook", cause)
}

fn failed_in(id: Id, part: &str, cause: anyhow::Error) -> Error {
    Error::recover(cause).unwrap_or_else(|cause| {
        raise(about(ErrorKind::Failed, id, part).caused_by(cause).lines(needed_by(id)))
    })
}

#[cold]
pub(crate) fn hook_failed(id: Id, hook: &str, cause: anyhow::Error) -> Error {
    raise(about(ErrorKind::Failed, id, &format!(", in its {hook} hook")).caused_by(cause))
}

pub(crate) fn hooks_failed(failures: Vec<Error>) -> Result<()> {
    let subject = match failures.len() {
        0 => return Ok(()),
        1 => "1 dispose hook".into(),
        count => format!("{count} dispose hooks"),
    };
    Err(Error::new(ErrorKind::Failed, subject).with_failures(failures))
}

#[cold]
pub(crate) fn cycle(members: &[Id]) -> Error {
    let named: Vec<_> = members.iter().map(|&id| (title(id), label(id))).collect();
    let culprit = members.iter().min().map_or(0, |id| id.number());
    let help = "take one of them as Lazy<_>, and use it only after the constructor has returned";
    raise(check::cycle(&named).help(help).blaming(culprit))
}

#[cold]
pub(crate) fn too_deep(chain: &[Id]) -> Error {
    raise(check::too_deep(chain.iter().copied().map(label)))
}

#[cold]
pub(crate) fn closed() -> Error {
    let error = Error::new(ErrorKind::Closed, "the container or scope has been closed");
    raise(error.lines(needed_by(Id::NONE)).help("finish all work that uses it before closing it"))
}

#[cold]
pub(crate) fn owner_gone(handle: &str) -> Error {
    let subject =
        format!("the container or scope that made this {} is gone", check::short_name(handle));
    raise(
        Error::new(ErrorKind::Closed, subject)
            .help("a handle holds it weakly, so keep it alive for as long as the handle is used"),
    )
}

#[cold]
pub(crate) fn outside_scope(service: &Profile, cx: &Context<'_>) -> Error {
    if let Some(holder) = cx.holder {
        return captive(service, holder.tenure);
    }
    let error =
        about(ErrorKind::ScopeRequired, service.id, " is scoped, but was asked of the container");
    raise(
        error
            .lines(needed_by(service.id))
            .help("open a scope with container.scope(), and resolve from that"),
    )
}

#[cold]
pub(crate) fn captive(service: &Profile, holder: Tenure) -> Error {
    let (kept, keeper) = (service.lifetime, title(holder.service));
    let subject = format!("{} {keeper} would keep {kept} {}", holder.lifetime, label(service.id));
    let error = Error::new(ErrorKind::Captive, subject).lines(needed_by(service.id));
    raise(error.help(format!("make {keeper} {kept} too, or pass that service to its methods")))
}

#[cold]
pub(crate) fn ownerless(id: Id) -> Error {
    let error = about(
        ErrorKind::ScopeRequired,
        id,
        " has a dispose hook, and the container keeps no transients",
    );
    raise(
        error
            .lines(needed_by(id))
            .help("resolve it from a scope, which disposes it when it closes"),
    )
}

#[cold]
pub(crate) fn needs_await(id: Id) -> Error {
    let error =
        about(ErrorKind::AsyncRequired, id, " has an async constructor").lines(needed_by(id));
    let help = "use resolve_async or a handle's async form, or for a singleton await start() first";
    raise(error.help(help).premature(id.is_cached()))
}

#[cold]
pub(crate) fn busy_awaiting(id: Id) -> Error {
    let error = match id.look_up(|_, _| ()) {
        Some(()) => about(ErrorKind::AsyncRequired, id, " is being built by a task")
            .help("use resolve_async"),
        None => {
            Error::new(ErrorKind::AsyncRequired, "a task is closing it").help("use close_async()")
        }
    };
    raise(error.premature(true))
}

#[cold]
pub(crate) fn needs_close_async(id: Id) -> Error {
    about(ErrorKind::AsyncRequired, id, " has an async dispose hook")
        .help("use close_async(); nothing has been closed yet")
}

#[cold]
pub(crate) fn not_singleton(service: &Profile) -> Error {
    let what = format!(" is {}, and resolve_ref lends only singletons", service.lifetime);
    raise(
        about(ErrorKind::NotSingleton, service.id, &what)
            .help("use resolve, or make it .singleton()"),
    )
}

#[cold]
pub(crate) fn not_provided(id: Id) -> Error {
    let error =
        about(ErrorKind::NotProvided, id, " is a scope input that this scope was not given");
    raise(
        error
            .lines(needed_by(id))
            .help("call scope.provide(value) before resolving")
            .premature(true),
    )
}

#[cold]
pub(crate) fn provided_twice(id: Id) -> Error {
    let error = about(ErrorKind::Duplicate, id, " already has a value in this scope");
    raise(error.help("provide it once, or open a nested scope and provide the other value there"))
}

#[cold]
pub(crate) fn undeclared_input(wiring: &Wiring, key: &Key) -> Error {
    let service = wiring.wanted(key, None);
    let error = Error::new(ErrorKind::Missing, format!("{service} is not a declared scope input"));
    raise(error.help(format!("add services.scope_input::<{service}>()")))
}
