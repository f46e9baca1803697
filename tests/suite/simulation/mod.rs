//! Whole applications, made up from a seed, on an executor whose every choice comes from that seed.
//!
//! The end of the grace is the one thing that the container times for itself. So a run has either no
//! grace, which ends at whatever point the signal comes, or one that never ends.

mod application;
mod executor;
mod report;

use std::collections::HashMap;

use container::Outcome;
use report::{Event, Report};

use crate::prelude::*;

const SEEDS: u64 = 1500;

fn check(Report { events, has_grace, is_reported }: &Report) -> Result<(), String> {
    let position = |event: Event| events.iter().position(|it| *it == event);
    let ensure = |holds: bool, what: &str| if holds { Ok(()) } else { Err(what.to_owned()) };
    let outcomes = |unit: usize| -> Vec<Outcome> {
        let own = events.iter().filter_map(|it| match *it {
            Event::Ended { unit: Some(own), outcome, .. } if own == unit => Some(outcome),
            _ => None,
        });
        own.collect()
    };
    for (at, event) in events.iter().enumerate() {
        match *event {
            Event::Built(instance) => {
                let begun = events.iter().filter(|it| **it == Event::HookBegun(instance)).count();
                let ended = events.iter().filter(
                    |it| matches!(it, Event::Ended { instance: own, .. } if *own == instance),
                );
                ensure((begun, ended.count()) == (1, 1), "each hook runs once, to its end")?;
            }
            Event::Uses { user, used } => {
                let ended = events.iter().position(
                    |it| matches!(it, Event::Ended { instance, .. } if *instance == user),
                );
                ensure(
                    ended < position(Event::HookBegun(used)),
                    "a hook ends before its dependencies' begin",
                )?;
            }
            Event::Answered { unit, is_ok: true } => {
                ensure(
                    outcomes(unit).iter().all(|it| it.is_success()),
                    "work that is answered Ok has committed",
                )?;
            }
            Event::Ended { unit: Some(unit), outcome: Outcome::Success, .. } => {
                ensure(
                    position(Event::Worked(unit)).is_some_and(|it| it < at),
                    "only finished work commits",
                )?;
            }
            Event::Followed(unit) => {
                let is_last = !events[at..]
                    .iter()
                    .any(|it| matches!(it, Event::Ended { unit: Some(own), .. } if *own == unit));
                ensure(
                    is_last && position(Event::HookFailed(unit)).is_none(),
                    "after_success follows success",
                )?;
            }
            Event::CutShort(unit) => {
                let is_outer_dropped = events.iter().any(|it| match *it {
                    Event::Nested { inner, outer } if inner == unit => {
                        !outcomes(outer).contains(&Outcome::Success)
                    }
                    _ => false,
                });
                ensure(
                    is_outer_dropped || (!has_grace && *is_reported),
                    "accepted work is cut short only with its outer unit, or by the grace, which is reported",
                )?;
            }
            Event::Step(unit) => {
                let has_ended = events[..at]
                    .iter()
                    .any(|it| matches!(it, Event::Ended { unit: Some(own), .. } if *own == unit));
                ensure(!has_ended, "no work goes on after its rollback")?;
            }
            Event::TaskBegun(task) => {
                ensure(position(Event::Asked(task)).is_some(), "no task is dropped unasked")?
            }
            Event::Nested { inner, outer } => {
                let is_of = |unit, instance| position(Event::BuiltFor { instance, unit }).is_some();
                let first_outer = events
                    .iter()
                    .position(|it| matches!(*it, Event::HookBegun(it) if is_of(outer, it)));
                let last_inner = events.iter().rposition(
                    |it| matches!(*it, Event::Ended { unit, .. } if unit == Some(inner)),
                );
                let is_in_order = first_outer.is_none() || last_inner < first_outer;
                ensure(is_in_order, "an inner scope ends before the hooks of the outer begin")?;
            }
            Event::UsedAfterStop => ensure(!has_grace, "a task outlasts its users")?,
            _ => {}
        }
    }
    Ok(())
}

#[test]
fn no_work_is_lost_and_every_run_ends() {
    watchdog(|| {
        let mut seen = HashMap::<String, usize>::new();
        for seed in 0..SEEDS {
            let report = application::simulate(seed);
            if let Err(broken) = check(&report) {
                panic!("seed {seed} breaks the rule that {broken}: {:?}", report.events);
            }
            for event in report.events {
                let sort = match event {
                    Event::Ended { outcome, .. } => format!("{outcome:?}"),
                    other => {
                        format!("{other:?}").chars().take_while(char::is_ascii_alphabetic).collect()
                    }
                };
                *seen.entry(sort).or_default() += 1;
            }
        }
        for sort in [
            "Success",
            "Failed",
            "Dropped",
            "Panicked",
            "CutShort",
            "Followed",
            "HookFailed",
            "Asked",
            "Nested",
            "SyncHook",
            "PlainScope",
            "FollowUp",
            "Buffer",
        ] {
            assert!(seen.get(sort) >= Some(&100), "too few of {sort}: {seen:?}");
        }
    });
}
