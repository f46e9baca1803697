//! Finds captive dependencies: short-lived services that a long-lived service would keep alive. An example is a
//! singleton that takes a scoped service.
//!
//! A long-lived service is a singleton, per-thread or pooled service. This file calls the long-lived service the
//! captor, and the short-lived service the captive. A captor can also keep a captive indirectly, through transient and
//! per-resolve services, because those services live as long as the captor keeps them.
//!
//! Each check has three steps:
//!
//! 1. Mark the services that must not be kept, such as all scoped services.
//! 2. Mark the transient and per-resolve services that depend on a marked service, at any depth.
//! 3. Report every long-lived service that depends directly on a marked service.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Dependents, Findings, Wiring};
use crate::error::text::{SHOWN, arrows, listed};
use crate::error::{Error, ErrorKind};
use crate::lifetime::Lifetime;
use crate::registrations::{Form, Kind};

/// One link in a chain of dependencies that leads to a short-lived service, such as a scoped service. The links are
/// followed to print the chain in the error for a singleton, or other long-lived service, that would keep the
/// short-lived service alive.
#[derive(Clone, Copy)]
struct Route {
    /// The graph node of the next service in a chain of dependencies that an error message prints. `None` ends the
    /// printed chain.
    next: Option<usize>,
    /// The graph node of the short-lived service at the end of the chain of dependencies. A long-lived service, such as
    /// a singleton, must not keep that service.
    captive: usize,
}

/// A table that maps each graph node to a short-lived service that the node would keep alive, or to `None`. A
/// short-lived service, such as a scoped service, maps to itself. A long-lived service, such as a singleton, must not
/// depend on a node whose element is `Some`.
type Routes = Vec<Option<Route>>;

/// A long-lived service together with a shorter-lived service that it would wrongly keep alive.
struct Capture {
    /// The graph node of the long-lived service, such as a singleton, that would wrongly keep a shorter-lived service.
    captor: usize,
    /// The graph node of the shorter-lived service that a long-lived service would wrongly keep alive.
    captive: usize,
    /// The chain of dependencies from the long-lived service towards the shorter-lived service. A long chain is
    /// cut off, but at least two nodes remain.
    path: Vec<usize>,
}

/// Keeps a mock from causing a lifetime error in the decorators around the mocked service.
///
/// A decorator normally has the lifetime of the service that it wraps, and a mock value is a singleton. So mocking a
/// scoped service turns its decorator into a singleton, which must not have scoped dependencies. If that would fail the
/// build, this function restores the decorator's original lifetime.
pub(super) fn shorten_decorators_of_mocks(wiring: &mut Wiring, dependents: &Dependents) {
    let original_lifetime = |node: usize| {
        let decoration = wiring.nodes[node].decoration.as_ref()?;
        let binding = &wiring.descriptor(node).bindings[decoration.binding];
        Some(binding.replaced_lifetime?.of_wrapper())
    };
    let mut original_lifetimes: Vec<_> = (0..wiring.nodes.len()).map(original_lifetime).collect();

    // A decorator that has become scoped may in turn be captured by the decorator of another mock, so repeat.
    while original_lifetimes.iter().any(Option::is_some) {
        let mut findings = Findings::default();
        check(wiring, dependents, &mut findings);
        let mut has_changed = false;
        for &(dependent, _) in &findings.edges {
            let node = &mut wiring.nodes[dependent];
            if !node.lifetime.outlives_scopes() {
                continue;
            }
            if let Some(lifetime) = original_lifetimes[dependent].take() {
                node.lifetime = lifetime;
                has_changed = true;
            }
        }
        if !has_changed {
            return;
        }
    }
}

/// Adds a problem to `findings` for each long-lived service, such as a singleton, that would keep a scoped or
/// per-thread service alive. Also adds a problem for each long-lived service that could create an unlimited number of
/// instances with dispose hooks.
pub(super) fn check(wiring: &Wiring, dependents: &Dependents, findings: &mut Findings) {
    check_scoped(wiring, dependents, findings);
    check_per_thread(wiring, dependents, findings);
    check_disposable(wiring, dependents, findings);
}

/// Returns whether a parameter of the kind `form` resolves its service from the same scope or container as the service
/// that has the parameter. The result is false only for a `ScopeFactory` parameter, which opens new scopes.
fn has_same_owner(form: Form) -> bool {
    form != Form::ScopeFactory
}

/// Reports each singleton, per-thread or pooled service that would keep a scoped service alive.
fn check_scoped(wiring: &Wiring, dependents: &Dependents, findings: &mut Findings) {
    let mut routes = mark_captives(wiring, &|node| wiring.nodes[node].lifetime == Lifetime::Scoped);
    extend_routes(wiring, dependents, &mut routes, has_same_owner);
    for captures in group_by_captive(find_captures(wiring, &routes, has_same_owner)) {
        let captive = captures[0].captive;
        let last_resort = format!("pass {} to its methods", wiring.title(captive));
        for capture in &captures {
            let help = how_to_release(wiring, &capture.path, &last_resort);
            report(wiring, captive_error(wiring, capture), &capture.path, &help, findings);
        }
        let needs_scope = wiring.nodes[captive]
            .edges
            .iter()
            .any(|edge| has_same_owner(edge.form) && routes[edge.to].is_some());
        let fix = "make them .scoped() too, or have them take it as ScopeFactory<_>";
        summarize(wiring, &captures, !needs_scope, fix, findings);
    }
}

/// Reports each singleton or pooled service that would keep one thread's instance of a per-thread service.
fn check_per_thread(wiring: &Wiring, dependents: &Dependents, findings: &mut Findings) {
    let is_per_thread = |node: usize| wiring.nodes[node].lifetime == Lifetime::PerThread;
    let is_direct = |form: Form| !form.is_deferred();
    let mut routes = mark_captives(wiring, &is_per_thread);
    extend_routes(wiring, dependents, &mut routes, is_direct);
    let mut captures = find_captures(wiring, &routes, is_direct);
    captures.retain(|capture| !is_per_thread(capture.captor));
    for captures in group_by_captive(captures) {
        let help = "take it as Factory<_>, which gives each calling thread its own";
        for capture in &captures {
            report(wiring, captive_error(wiring, capture), &capture.path, help, findings);
        }
        let needs_thread =
            wiring.direct(captures[0].captive).any(|dependency| routes[dependency].is_some());
        summarize(wiring, &captures, !needs_thread, &format!("have them {help}"), findings);
    }
}

/// Reports each long-lived service, such as a singleton, that can create any number of transients with dispose hooks
/// through a `Factory` or a `Named`. That would leak memory, because the container must keep every such instance until
/// it closes, in order to run the hooks. Taking a single such instance is allowed.
fn check_disposable(wiring: &Wiring, dependents: &Dependents, findings: &mut Findings) {
    let is_disposable = |node: usize| {
        wiring.nodes[node].lifetime.follows_caller()
            && wiring.nodes[node].decoration.is_none()
            && wiring.descriptor(node).hooks.dispose > 0
    };
    let creates_many = |form: Form| matches!(form, Form::Factory | Form::Named);
    let mut to_disposables = mark_captives(wiring, &is_disposable);
    extend_routes(wiring, dependents, &mut to_disposables, has_same_owner);

    // The `Factory` or `Named` may also belong to a transient that the long-lived service keeps.
    let mut to_factories: Routes = vec![None; wiring.nodes.len()];
    for (node, route) in wiring.nodes.iter().zip(&mut to_factories) {
        if node.lifetime.follows_caller() {
            let mut handles = node.edges.iter().filter(|edge| creates_many(edge.form));
            let onward = handles.find_map(|edge| to_disposables[edge.to]);
            *route = onward.map(|onward| Route { next: None, captive: onward.captive });
        }
    }
    extend_routes(wiring, dependents, &mut to_factories, has_same_owner);

    let mut captures = find_captures(wiring, &to_disposables, creates_many);
    captures.append(&mut find_captures(wiring, &to_factories, has_same_owner));
    let mut reported = FxHashSet::default();
    for Capture { captor, captive, path } in &captures {
        if !reported.insert((*captor, *captive)) {
            continue;
        }
        let subject = format!(
            "{} would create {} with no scope to dispose it",
            title_with_lifetime(wiring, *captor),
            wiring.label(*captive),
        );
        let takes_argument = |node: &usize| wiring.descriptor(*node).constructed.takes_argument();
        let last_resort = if takes_argument(captive) || path.iter().any(takes_argument) {
            "clean up in Drop, with no dispose hook"
        } else {
            "take a single instance as Arc<_> or Lazy<_>"
        };
        let help = how_to_release(wiring, path, last_resort);
        report(wiring, Error::new(ErrorKind::ScopeRequired, subject), path, &help, findings);
    }
}

/// Returns a table that marks the short-lived services, such as all scoped services, that a long-lived service must not
/// keep alive. The table has one element for each graph node, which is `Some` if `is_captive` returns true for the
/// node. This is the first step in finding, for example, a singleton that depends on a scoped service.
fn mark_captives(wiring: &Wiring, is_captive: &dyn Fn(usize) -> bool) -> Routes {
    (0..wiring.nodes.len())
        .map(|node| is_captive(node).then_some(Route { next: None, captive: node }))
        .collect()
}

/// Marks in `routes` each transient or per-resolve service that depends on a short-lived service, at any depth. A
/// singleton that took a marked service would keep the short-lived service alive too.
///
/// On entry, `routes` marks only the graph nodes at which the search starts. The search ignores a dependency if
/// `is_followed` returns false for it.
fn extend_routes(
    wiring: &Wiring,
    dependents: &Dependents,
    routes: &mut Routes,
    is_followed: fn(Form) -> bool,
) {
    // The search is breadth first, so each recorded chain is as short as possible.
    let mut queue = VecDeque::new();
    for (node, route) in routes.iter().enumerate() {
        if let Some(route) = route {
            queue.push_back((node, route.captive));
        }
    }
    while let Some((node, captive)) = queue.pop_front() {
        for edge in dependents[node].iter().filter(|edge| is_followed(edge.form)) {
            let dependent = edge.to;
            if routes[dependent].is_none() && wiring.nodes[dependent].lifetime.follows_caller() {
                routes[dependent] = Some(Route { next: Some(node), captive });
                queue.push_back((dependent, captive));
            }
        }
    }
}

/// Returns each pair of a long-lived service and a short-lived service that it would wrongly keep alive. A pair is
/// returned only once, even if several chains of dependencies connect the two services.
///
/// `routes` marks the graph nodes that a long-lived service must not depend on. Dependencies that `is_followed` rejects
/// are ignored.
fn find_captures(wiring: &Wiring, routes: &Routes, is_followed: fn(Form) -> bool) -> Vec<Capture> {
    let mut seen = FxHashSet::default();
    let mut captures = Vec::new();
    for (captor, node) in wiring.nodes.iter().enumerate() {
        if !node.lifetime.outlives_scopes() {
            continue;
        }
        for edge in node.edges.iter().filter(|edge| is_followed(edge.form)) {
            let Some(Route { captive, .. }) = routes[edge.to] else { continue };
            if seen.insert((captor, captive)) {
                let mut path = vec![captor];
                let route = std::iter::successors(Some(edge.to), |&node| routes[node]?.next);
                path.extend(route.take(SHOWN));
                captures.push(Capture { captor, captive, path });
            }
        }
    }
    captures
}

/// Groups lifetime mistakes by the short-lived service that would be kept alive. For example, all singletons that take
/// one scoped `Session` form a group. The groups are in order of first appearance.
fn group_by_captive(captures: Vec<Capture>) -> Vec<Vec<Capture>> {
    let mut groups: Vec<Vec<Capture>> = Vec::new();
    let mut positions = FxHashMap::default();
    for capture in captures {
        let position = *positions.entry(capture.captive).or_insert(groups.len());
        if position == groups.len() {
            groups.push(Vec::new());
        }
        groups[position].push(capture);
    }
    groups
}

/// Returns a service's lifetime, type and name as an error message shows them, such as `singleton Cache`.
fn title_with_lifetime(wiring: &Wiring, node: usize) -> String {
    format!("{} {}", wiring.nodes[node].lifetime, wiring.title(node))
}

/// Returns a `Captive` error, without a hint, such as "singleton Cache would keep scoped Session".
fn captive_error(wiring: &Wiring, capture: &Capture) -> Error {
    let captor = title_with_lifetime(wiring, capture.captor);
    let captive = title_with_lifetime(wiring, capture.captive);
    Error::new(ErrorKind::Captive, format!("{captor} would keep {captive}"))
}

/// Adds `problem` to `findings`, with a line that shows the chain of dependencies in `path`, and with the hint `help`.
fn report(wiring: &Wiring, problem: Error, path: &[usize], help: &str, findings: &mut Findings) {
    let chain = arrows(path.iter().map(|&node| wiring.label(node)));
    findings.report_path(problem.line(chain).help(help), path);
}

/// Makes the error report print one summary in place of separate messages, if several long-lived services would keep
/// the same short-lived service alive. The real mistake is then probably the lifetime of the short-lived service.
///
/// - `captures` has one element for each of the long-lived services. The matching errors must be the last problems that
///   were added to `findings`.
/// - `dependencies_allow_singleton` says whether the short-lived service's own dependencies would let it become a
///   singleton.
/// - `fix_for_captors` is the hint that says how to change the long-lived services instead.
fn summarize(
    wiring: &Wiring,
    captures: &[Capture],
    dependencies_allow_singleton: bool,
    fix_for_captors: &str,
    findings: &mut Findings,
) {
    if captures.len() < 2 {
        return;
    }
    let example = &captures[0];
    let descriptor = wiring.descriptor(example.captive);
    let lifetime = wiring.nodes[example.captive].lifetime;
    let subject = format!(
        "{} long-lived services would keep {lifetime} {}",
        captures.len(),
        wiring.label(example.captive)
    );
    let captors = listed(captures.iter().map(|capture| wiring.label(capture.captor)));
    let chain = arrows(example.path.iter().map(|&node| wiring.title(node)));
    let mut summary = Error::new(ErrorKind::Captive, subject)
        .line(format!("kept by {captors}"))
        .line(format!("for example {chain}"));

    let can_be_singleton = dependencies_allow_singleton
        && descriptor.kind != Kind::Input
        && descriptor.hooks.after_success == 0;
    if can_be_singleton {
        let title = wiring.descriptor_title(descriptor);
        summary = summary.help(format!("if they may share one {title}, make it .singleton()"));
    }
    summary = summary.help(format!("to keep it {lifetime}, {fix_for_captors}"));
    let first = findings.problems.len() - captures.len();
    Error::summarize(findings.problems[first..].iter_mut(), summary);
}

/// Returns the hint that says how to stop a long-lived service from keeping a shorter-lived dependency alive. The hint
/// lists the possible fixes, such as making the service `.scoped()`. The caller supplies the final fix of the list as
/// `last_resort`.
///
/// `path[0]` is the graph node of the long-lived service, and `path[1]` is the node of its dependency.
fn how_to_release(wiring: &Wiring, path: &[usize], last_resort: &str) -> String {
    let descriptor = wiring.descriptor(path[0]);
    let is_ready = descriptor.kind == Kind::Instance;
    // Only a singleton can have a task.
    let can_be_scoped = is_ready || descriptor.hooks.tasks == 0;
    let handle = wiring.nodes[path[0]]
        .edges
        .iter()
        .find(|edge| edge.to == path[1] && edge.form.is_deferred());

    let mut hint = String::new();
    if handle.is_some() || !can_be_scoped {
        // A typed `ScopeFactory` can take neither a name nor an argument at run time.
        let chooses_at_run_time = handle.is_some_and(|edge| edge.form == Form::Named)
            || wiring.descriptor(path[1]).constructed.takes_argument();
        hint += if chooses_at_run_time {
            "take a ScopeFactory, and get the handle from each scope that it opens, or "
        } else {
            "take it as ScopeFactory<_>, which opens a scope for each use, or "
        };
    }
    if can_be_scoped {
        let title = wiring.descriptor_title(descriptor);
        hint += &if is_ready {
            format!("register a .scoped() function in place of the ready {title}, or ")
        } else if descriptor.eager {
            format!("make {title} .scoped() and not .eager(), or ")
        } else {
            format!("make {title} .scoped(), or ")
        };
    }
    hint + last_resort
}
