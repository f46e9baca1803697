//! Finds services that outlive scopes and yet reach something that must not.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Dependents, Findings, Wiring};
use crate::error::text::{SHOWN, arrows, listed};
use crate::error::{Error, ErrorKind};
use crate::lifetime::Lifetime;
use crate::registrations::{Form, Kind};

/// A node's way to a culprit: the next node on the path, and the culprit at its end.
#[derive(Clone, Copy)]
struct Route {
    next: Option<usize>,
    culprit: usize,
}

/// A long-lived service, the culprit that it would keep, and the start of the path between them.
type Capture = (usize, usize, Vec<usize>);

type Routes = Vec<Option<Route>>;

/// Decorators live as long as what they wrap, and a ready mock is a singleton. Where that would make
/// them captive, they keep the lifetime that they had around the service which was replaced.
pub(super) fn shorten_wrappers_of_mocks(wiring: &mut Wiring, dependents: &Dependents) {
    let earlier_lifetime = |index: usize| {
        let binding =
            &wiring.descriptor(index).bindings[wiring.nodes[index].decoration.as_ref()?.binding];
        Some(binding.replaced_lifetime?.of_wrapper())
    };
    let mut wrappers: Vec<_> = (0..wiring.nodes.len()).map(earlier_lifetime).collect();
    while wrappers.iter().any(Option::is_some) {
        let mut findings = Findings::default();
        check(wiring, dependents, &mut findings);
        let holders =
            findings.edges.iter().filter(|it| wiring.nodes[it.0].lifetime.outlives_scopes());
        let shortened: Vec<_> =
            holders.filter_map(|it| Some((it.0, wrappers[it.0].take()?))).collect();
        if shortened.is_empty() {
            return;
        }
        shortened.into_iter().for_each(|(node, lifetime)| wiring.nodes[node].lifetime = lifetime);
    }
}

pub(super) fn check(wiring: &Wiring, dependents: &Dependents, findings: &mut Findings) {
    let lifetime = |node: usize| wiring.nodes[node].lifetime;
    let culprits = |is_culprit: &dyn Fn(usize) -> bool| -> Routes {
        (0..wiring.nodes.len())
            .map(|it| is_culprit(it).then_some(Route { next: None, culprit: it }))
            .collect()
    };
    let captive = |holder: usize, culprit: usize| {
        let [holder, culprit] =
            [holder, culprit].map(|it| format!("{} {}", lifetime(it), wiring.title(it)));
        Error::new(ErrorKind::Captive, format!("{holder} would keep {culprit}"))
    };

    // What a scope factory resolves belongs to the scopes that it opens.
    let is_kept = |form: Form| form != Form::ScopeFactory;
    let scoped =
        spread(wiring, dependents, culprits(&|it| lifetime(it) == Lifetime::Scoped), is_kept);
    for captures in by_culprit(held(wiring, &scoped, is_kept)) {
        let culprit = captures[0].1;
        for (holder, _, path) in &captures {
            let otherwise = format!("pass {} to its methods", wiring.title(culprit));
            let help = how_to_free(wiring, path, otherwise);
            report(wiring, captive(*holder, culprit), path, help, findings);
        }
        let mut edges = wiring.nodes[culprit].edges.iter();
        let needs_scope = edges.any(|it| is_kept(it.form) && scoped[it.to].is_some());
        let free_holders = "make them .scoped() too, or have them take it as ScopeFactory<_>";
        summarize(wiring, &captures, !needs_scope, free_holders, findings);
    }

    let is_direct = |form: Form| !form.is_deferred();
    let per_thread =
        spread(wiring, dependents, culprits(&|it| lifetime(it) == Lifetime::PerThread), is_direct);
    let mut captures = held(wiring, &per_thread, is_direct);
    captures.retain(|(holder, ..)| lifetime(*holder) != Lifetime::PerThread);
    for captures in by_culprit(captures) {
        let help = "take it as Factory<_>, which gives each calling thread its own";
        for (holder, culprit, path) in &captures {
            report(wiring, captive(*holder, *culprit), path, help.into(), findings);
        }
        let needs_thread = wiring.direct(captures[0].1).any(|it| per_thread[it].is_some());
        summarize(wiring, &captures, !needs_thread, &format!("have them {help}"), findings);
    }

    // The container owns a disposable transient that a singleton holds, but not an endless supply.
    let is_disposable = |it: usize| {
        lifetime(it).follows_caller()
            && wiring.nodes[it].decoration.is_none()
            && wiring.descriptor(it).hooks.dispose > 0
    };
    let disposable = spread(wiring, dependents, culprits(&is_disposable), is_kept);
    let repeats = |form: Form| matches!(form, Form::Factory | Form::Named);
    let suppliers = (wiring.nodes.iter())
        .map(|node| {
            let mut edges =
                node.edges.iter().filter(|it| repeats(it.form) && node.lifetime.follows_caller());
            edges.find_map(|edge| Some(Route { next: None, ..disposable[edge.to]? }))
        })
        .collect();
    let suppliers = spread(wiring, dependents, suppliers, is_kept);
    let mut seen = FxHashSet::default();
    let mut captures = held(wiring, &disposable, repeats);
    captures.append(&mut held(wiring, &suppliers, is_kept));
    for (holder, culprit, path) in captures {
        if seen.insert((holder, culprit)) {
            let subject = format!(
                "{} {} would create {} with no scope to dispose it",
                lifetime(holder),
                wiring.title(holder),
                wiring.label(culprit),
            );
            let has_argument = |node: &usize| wiring.descriptor(*node).constructed.takes_argument();
            let otherwise = if path.iter().chain([&culprit]).any(has_argument) {
                "clean up in Drop, with no dispose hook"
            } else {
                "take a single instance as Arc<_> or Lazy<_>"
            };
            let help = how_to_free(wiring, &path, otherwise.into());
            report(wiring, Error::new(ErrorKind::ScopeRequired, subject), &path, help, findings);
        }
    }
}

/// Extends the routes upwards, through services that live as long as whoever asks for them.
fn spread(
    wiring: &Wiring,
    dependents: &Dependents,
    mut routes: Routes,
    follows: fn(Form) -> bool,
) -> Routes {
    let mut queue: VecDeque<_> =
        routes.iter().enumerate().filter_map(|(node, it)| Some((node, (*it)?.culprit))).collect();
    while let Some((node, culprit)) = queue.pop_front() {
        for edge in dependents[node].iter().filter(|edge| follows(edge.form)) {
            if routes[edge.to].is_none() && wiring.nodes[edge.to].lifetime.follows_caller() {
                routes[edge.to] = Some(Route { next: Some(node), culprit });
                queue.push_back((edge.to, culprit));
            }
        }
    }
    routes
}

/// Finds each long-lived service with an edge onto a route.
fn held(wiring: &Wiring, routes: &Routes, follows: fn(Form) -> bool) -> Vec<Capture> {
    let mut seen = FxHashSet::default();
    let mut found = Vec::new();
    for (holder, node) in
        wiring.nodes.iter().enumerate().filter(|(_, node)| node.lifetime.outlives_scopes())
    {
        for edge in node.edges.iter().filter(|edge| follows(edge.form)) {
            let Some(Route { culprit, .. }) = routes[edge.to] else { continue };
            if seen.insert((holder, culprit)) {
                let rest = std::iter::successors(Some(edge.to), |&node| routes[node]?.next);
                found.push((
                    holder,
                    culprit,
                    [holder].into_iter().chain(rest.take(SHOWN)).collect(),
                ));
            }
        }
    }
    found
}

fn by_culprit(captures: Vec<Capture>) -> Vec<Vec<Capture>> {
    let (mut groups, mut positions) = (Vec::<Vec<_>>::new(), FxHashMap::default());
    for capture in captures {
        match groups.get_mut(*positions.entry(capture.1).or_insert(usize::MAX)) {
            Some(group) => group.push(capture),
            None => {
                positions.insert(capture.1, groups.len());
                groups.push(vec![capture]);
            }
        }
    }
    groups
}

/// Has the report print the last problems, which are those of `captures`, as one. With several holders,
/// the slip is more likely to be the culprit's own lifetime.
fn summarize(
    wiring: &Wiring,
    captures: &[Capture],
    needs_only_singletons: bool,
    free_holders: &str,
    findings: &mut Findings,
) {
    let [(_, culprit, path), _, ..] = captures else { return };
    let (descriptor, lifetime) = (wiring.descriptor(*culprit), wiring.nodes[*culprit].lifetime);
    let subject = format!(
        "{} long-lived services would keep {lifetime} {}",
        captures.len(),
        wiring.label(*culprit)
    );
    let holders = listed(captures.iter().map(|(holder, ..)| wiring.label(*holder)));
    let can_share = needs_only_singletons
        && descriptor.kind != Kind::Input
        && descriptor.hooks.after_success == 0;
    let share = format!(
        "help: if they may share one {}, make it .singleton()",
        wiring.descriptor_title(descriptor)
    );
    let summary = Error::new(ErrorKind::Captive, subject)
        .line(format!("kept by {holders}"))
        .line(format!("for example {}", arrows(path.iter().map(|&node| wiring.title(node)))))
        .lines(can_share.then_some(share))
        .help(format!("to keep it {lifetime}, {free_holders}"));
    let first = findings.problems.len() - captures.len();
    Error::summarize(findings.problems[first..].iter_mut(), summary);
}

fn report(wiring: &Wiring, problem: Error, path: &[usize], help: String, findings: &mut Findings) {
    let chain = arrows(path.iter().map(|&node| wiring.label(node)));
    findings.report_path(problem.line(chain).help(help), path);
}

/// The ways for the holder at the start of `path` to stop keeping what the path leads to.
fn how_to_free(wiring: &Wiring, path: &[usize], otherwise: String) -> String {
    let (holder, descriptor) = (&wiring.nodes[path[0]], wiring.descriptor(path[0]));
    let title = wiring.descriptor_title(descriptor);
    let shorten = match (descriptor.kind, descriptor.hooks.tasks, descriptor.eager) {
        (Kind::Instance, ..) => {
            Some(format!("register a .scoped() function in place of the ready {title}"))
        }
        (_, 1.., _) => None,
        (_, _, true) => Some(format!("make {title} .scoped() and not .eager()")),
        _ => Some(format!("make {title} .scoped()")),
    };
    let handle = holder.edges.iter().find(|it| it.to == path[1] && it.form.is_deferred());
    let chooses_at_run_time = handle.is_some_and(|it| it.form == Form::Named)
        || wiring.descriptor(path[1]).constructed.takes_argument();
    let open_scopes = if chooses_at_run_time {
        "take a ScopeFactory, and get the handle from each scope that it opens"
    } else {
        "take it as ScopeFactory<_>, which opens a scope for each use"
    };
    let open_scopes = (handle.is_some() || shorten.is_none()).then(|| open_scopes.to_owned());
    let or = |way: Option<String>| way.map(|way| way + ", or ").unwrap_or_default();
    or(open_scopes) + &or(shorten) + &otherwise
}
