//! Finds captive dependencies: short-lived services that a long-lived service would keep alive. For example, a
//! singleton that takes a scoped service would still use that service after its scope has ended.
//!
//! The long-lived service is called the captor, and is a singleton, per-thread or pooled service. The short-lived
//! service is called the captive. The dependency can be indirect, as when a singleton takes a transient that takes a
//! scoped service.
//!
//! Each check has three steps:
//!
//! 1. Mark the services that must not be kept, such as all scoped services.
//! 2. Mark the transient and per-resolve services that depend on a marked service, at any depth. They live as long as
//!    whatever keeps them, so keeping them keeps the marked service too.
//! 3. Report every long-lived service that depends directly on a marked service.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Dependents, Findings, Wiring};
use crate::error::text::{SHOWN, arrows, listed};
use crate::error::{Error, ErrorKind};
use crate::lifetime::Lifetime;
use crate::registrations::{Form, Kind};

/// The route from one service, through its dependencies, to a short-lived service such as a scoped one. Only the first
/// step and the destination are stored. If a singleton would keep the short-lived service alive, the error message
/// follows these steps to print the whole route.
#[derive(Clone, Copy)]
struct Route {
    /// The graph node of the dependency that leads one step closer to the short-lived service. An error message follows
    /// this field from node to node to print a path such as "A -> B -> C", and stops at `None`.
    next: Option<usize>,
    /// The graph node of the short-lived service, such as a scoped service, to which this route of dependencies leads.
    captive: usize,
}

/// A table that marks the graph nodes on which a singleton must not depend. An element is `Some` if its node is a
/// short-lived service, such as a scoped one, or would keep such a service alive. The `Route` in the element leads to
/// the short-lived service.
type Routes = Vec<Option<Route>>;

/// A long-lived service together with a shorter-lived service that it would wrongly keep alive.
struct Capture {
    /// The graph node of the long-lived service, such as a singleton, that would wrongly keep a shorter-lived service.
    captor: usize,
    /// The graph node of the shorter-lived service that a long-lived service would wrongly keep alive.
    captive: usize,
    /// The graph nodes that an error prints to show how a long-lived service depends on a shorter-lived one. The list
    /// starts with the long-lived service and its direct dependency. The end of a very long path is cut off.
    path: Vec<usize>,
}

/// Shortens the lifetime of the decorators around a mock, if the build would otherwise fail.
///
/// A decorator takes its lifetime from the service that it wraps, and a mock value is a singleton. Mocking a scoped
/// service therefore turns its decorator into a singleton, which must not have scoped dependencies. If the decorator
/// has such dependencies, it gets back the lifetime that it had before the service was mocked.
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

/// Returns whether a service and its dependency are resolved from the same scope or container, given the kind of
/// parameter `form`. The result is false only for a `ScopeFactory` parameter, which opens new scopes.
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

/// Reports a memory leak: a long-lived service, such as a singleton, can keep creating transients that have dispose
/// hooks. The container would have to store every such instance until it closes, in order to run the hooks.
///
/// Only `Factory` and `Named` parameters cause the leak, because they can create any number of instances. Taking a
/// single instance is allowed.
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

/// Returns a table that marks the services which a singleton must not keep alive, such as all scoped services. The
/// table has one element for each graph node, and `is_captive` chooses the nodes to mark. A marked element is `Some`,
/// and contains a dependency path that starts and ends at the node itself.
fn mark_captives(wiring: &Wiring, is_captive: &dyn Fn(usize) -> bool) -> Routes {
    (0..wiring.nodes.len())
        .map(|node| is_captive(node).then_some(Route { next: None, captive: node }))
        .collect()
}

/// Finds the services through which a singleton would indirectly keep a short-lived service, such as a scoped one,
/// alive.
///
/// `routes` has one element for each graph node. On entry, only the elements of the short-lived services are `Some`.
/// This function fills in the element of each transient or per-resolve service that depends on a short-lived service,
/// directly or through other transient or per-resolve services. It ignores the dependencies for which `is_followed`
/// returns false.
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

/// Finds the long-lived services, such as singletons, that would wrongly keep a short-lived service alive. Returns each
/// such pair of services once.
///
/// `routes` marks the graph nodes that a long-lived service must not depend on. Dependencies for which `is_followed`
/// returns false are ignored.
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

/// Makes the build report print one summary in place of several errors that have the same cause. Each error says that a
/// long-lived service would keep a short-lived dependency beyond that dependency's lifetime. For example, if five
/// singletons take one scoped `Session`, the real mistake is probably the lifetime of `Session`.
///
/// `captures` describes the errors. They must be the last problems in `findings`, because this function finds them by
/// counting back from the end. `dependencies_allow_singleton` says whether the short-lived service could become a
/// singleton, given its own dependencies. `fix_for_captors` is the hint that says how to change the long-lived services
/// instead.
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
