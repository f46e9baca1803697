//! Applies the options chained on each registration, and finds those that cannot apply.

use std::fmt::Display;

use smallvec::SmallVec;

use super::{Findings, Wiring};
use crate::error::text::short_name;
use crate::error::{Error, ErrorKind};
use crate::key::{Key, Name, Type};
use crate::lifetime::Lifetime;
use crate::registrations::{Choice, Entry, Kind, Need, Offer, Setting};
use crate::sorting::sort_by_number;

pub(super) struct Misuse {
    entry: Entry,
    faults: Faults,
}

/// What is wrong, and what to do about it.
type Faults = Vec<(String, &'static str)>;

pub(super) fn apply(entries: &mut [Entry]) -> Vec<Misuse> {
    let mut misuses = Vec::new();
    for entry in entries {
        let Some(choices) = entry.options.take() else { continue };
        let mut faults = Faults::new();
        entry.name = choose(&choices, &mut faults, |setting| match setting {
            Setting::Name(name) => Some((name.clone(), Quoted(name))),
            _ => None,
        });
        apply_lifetime(entry, &choices, &mut faults);
        apply_offers(entry, &choices, &mut faults);
        apply_using(&mut entry.needs, &choices, &mut faults);
        if !faults.is_empty() {
            misuses.push(Misuse { entry: entry.clone(), faults });
        }
    }
    misuses
}

pub(super) fn report(wiring: &Wiring, misuses: Vec<Misuse>, findings: &mut Findings) {
    for Misuse { entry, faults } in misuses {
        findings.entries.insert(entry.serial);
        for (fault, help) in faults {
            let subject = format!("{} {fault}", wiring.entry_label(&entry));
            findings.problems.push(Error::new(ErrorKind::InvalidOption, subject).help(help));
        }
    }
}

struct Quoted<'a>(&'a Name);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "named {:?}", self.0)
    }
}

/// The value of an option that can have only one. `read` gives a value and how to show it.
fn choose<'a, T: PartialEq, S: Display>(
    choices: &'a [Choice],
    faults: &mut Faults,
    read: impl Fn(&'a Setting) -> Option<(T, S)>,
) -> Option<T> {
    [false, true].into_iter().find_map(|preset| {
        let choices = choices.iter().filter(|choice| choice.preset == preset);
        let mut values = choices.filter_map(|choice| read(&choice.setting));
        let (value, shown) = values.next()?;
        if let Some((_, other)) = values.find(|(other, _)| *other != value) {
            faults.push((format!("is both {shown} and {other}"), "keep one of the two"));
        }
        Some(value)
    })
}

fn has(choices: &[Choice], wanted: &Setting) -> bool {
    let wanted = std::mem::discriminant(wanted);
    choices.iter().any(|choice| std::mem::discriminant(&choice.setting) == wanted)
}

fn apply_lifetime(entry: &mut Entry, choices: &[Choice], faults: &mut Faults) {
    let chosen = choose(choices, faults, |setting| match setting {
        Setting::Lifetime(lifetime) => Some((*lifetime, lifetime)),
        _ => None,
    });
    entry.has_chosen_lifetime = chosen.is_some();
    let takes_argument = entry.kind == Kind::Factory || entry.product.takes_argument();
    match (chosen.filter(|chosen| *chosen != entry.lifetime), entry.kind) {
        (None, _) => {}
        (Some(chosen), Kind::Instance) => faults.push((
            format!("is a ready instance, so it cannot be {chosen}"),
            "remove the lifetime, or register a function that builds it",
        )),
        (Some(chosen), _) if takes_argument => faults.push((
            format!("takes a run-time argument, so it cannot be {chosen}"),
            "remove the lifetime: a cached instance would ignore every argument after the first",
        )),
        (Some(chosen), _) => entry.lifetime = chosen,
    }

    let (lifetime, hooks) = (entry.lifetime, entry.hooks);
    // Where the lifetime cannot be chosen, advice to change it could not be followed.
    let is_fixed = entry.kind == Kind::Instance || takes_argument;
    let advise = |change, otherwise| if is_fixed { otherwise } else { change };
    if has(choices, &Setting::Eager) {
        entry.eager = lifetime == Lifetime::Singleton;
        if !entry.eager {
            let fault = format!("is {lifetime}, but only a singleton can be .eager()");
            faults.push((
                fault,
                advise("make it .singleton(), or remove .eager()", "remove .eager()"),
            ));
        }
    }
    if hooks.tasks > 0 && lifetime != Lifetime::Singleton {
        let fault = format!("is {lifetime}, but only a singleton can have a .task");
        let otherwise = "give the task to a singleton that takes this as a Factory";
        faults.push((fault, advise("make it .singleton(), or remove the task", otherwise)));
    }
    if hooks.after_success > 0 && lifetime.outlives_scopes() {
        let fault = format!(
            "is {lifetime}, so it has no scope whose success an .after_success hook could follow"
        );
        let otherwise = "give the hook to a scoped service that takes this one";
        faults.push((
            fault,
            advise(
                "make it .scoped(), or give the hook to a scoped service that takes it",
                otherwise,
            ),
        ));
    }
    if hooks.recycle > 0 && !matches!(lifetime, Lifetime::Pooled { .. }) {
        let fault = format!("is {lifetime}, so its .on_recycle hook would never run");
        faults.push((fault, advise("make it .pooled(max), or remove the hook", "remove the hook")));
    }
    if lifetime == (Lifetime::Pooled { max: 0 }) {
        faults.push((
            "has a pool with room for nothing".into(),
            "raise the maximum, or make it .transient()",
        ));
    }
}

fn apply_offers(entry: &mut Entry, choices: &[Choice], faults: &mut Faults) {
    let is_replacing = has(choices, &Setting::Replacing);
    let is_fallback = has(choices, &Setting::Fallback);
    if is_replacing && is_fallback {
        faults.push(("is both .replacing() and .if_absent()".into(), "keep one of the two"));
    }

    if has(choices, &Setting::FlattenedTooOften) {
        faults.push(("has too many Arcs to .flatten()".into(), "take the outer Arcs off yourself"));
    }
    let mut views = SmallVec::<[(Type, _, bool); 2]>::new();
    for choice in choices {
        let Setting::Implements(service, view) = &choice.setting else { continue };
        match views.iter_mut().find(|(seen, ..)| seen == service) {
            None => views.push((*service, Some(view.clone()), choice.preset)),
            Some(seen @ (_, _, true)) => *seen = (*service, Some(view.clone()), choice.preset),
            Some(_) => faults.push((
                format!("implements {} twice", short_name(service.name())),
                "remove one .implements",
            )),
        }
    }
    let own = entry.product.service;
    if (views.is_empty() || has(choices, &Setting::AsSelf))
        && views.iter().all(|view| view.0 != own)
    {
        views.push((own, None, false));
    }

    entry.offers.extend(views.into_iter().map(|(service, view, _)| Offer {
        key: Key { service, ..entry.product },
        view,
        name: entry.name.clone(),
        rank: entry.serial,
        is_default: has(choices, &Setting::Default),
        replaced_lifetime: None,
        is_fallback: is_fallback && !is_replacing,
        is_replacing,
    }));
}

fn apply_using(needs: &mut [Need], choices: &[Choice], faults: &mut Faults) {
    // Strongest first: chained options beat attributes, and a position beats a type.
    let mut usings: Vec<_> = (choices.iter())
        .filter_map(|choice| match &choice.setting {
            Setting::UsingAt(position, name) => Some((choice.preset, Ok(*position), name)),
            Setting::Using(service, name) => Some((choice.preset, Err(*service), name)),
            _ => None,
        })
        .collect();
    sort_by_number(&mut usings, |(preset, target, _)| {
        2 * u64::from(*preset) + u64::from(target.is_err())
    });

    for (preset, target, name) in usings {
        let (mut fits, mut applied) = (false, false);
        for (position, need) in needs.iter_mut().enumerate() {
            if (target == Ok(position) || target == Err(need.key.service)) && need.is_single() {
                fits = true;
                applied |= need.name.get_or_insert_with(|| name.clone()) == name;
            }
        }
        let what = || match target {
            Ok(position) => format!("dependency at position {position}"),
            Err(service) => short_name(service.name()),
        };
        if !fits {
            faults.push((
                format!("takes no single {} to give the name {name:?}", what()),
                "a name applies to a parameter that gets one service, not a Vec or Named; positions start at 0",
            ));
        } else if !applied && !preset {
            let fault =
                format!("gives its {} the name {name:?}, but it already has another", what());
            faults.push((fault, "keep one of the two, or tell parameters apart with .using_at"));
        }
    }
}
