//! Simulates whole applications, and checks the recorded events against the library's guarantees.
//! A seed determines both the application and the order in which the executor polls its futures.
//!
//! The container times the grace period with a real clock, which a seed cannot control. Each simulation
//! therefore has either a grace period of zero, which ends as soon as the signal arrives, or an
//! unlimited grace period.

mod application;
mod executor;
mod report;

use std::collections::HashMap;

use container::Outcome;
use report::{Event, Report};

use crate::prelude::*;

/// The number of applications to simulate.
const SEEDS: u64 = 1500;

/// Checks the events of a simulation against every rule, and returns the first broken rule as the error.
fn check(Report { events, has_grace, has_timed_out }: &Report) -> Result<(), String> {
    let position = |event: Event| events.iter().position(|other| *other == event);
    let ensure = |holds: bool, what: &str| if holds { Ok(()) } else { Err(what.to_owned()) };
    let outcomes = |unit: usize| -> Vec<Outcome> {
        let own = events.iter().filter_map(|other| match *other {
            Event::Ended { unit: Some(own), outcome, .. } if own == unit => Some(outcome),
            _ => None,
        });
        own.collect()
    };
    for (at, event) in events.iter().enumerate() {
        match *event {
            Event::Built(instance) => {
                let begun =
                    events.iter().filter(|other| **other == Event::HookBegun(instance)).count();
                let ended = events.iter().filter(
                    |other| matches!(other, Event::Ended { instance: own, .. } if *own == instance),
                );
                ensure(begun == 1 && ended.count() == 1, "each hook runs once, to its end")?;
            }
            Event::Uses { user, used } => {
                let ended = events.iter().position(
                    |other| matches!(other, Event::Ended { instance, .. } if *instance == user),
                );
                ensure(
                    ended < position(Event::HookBegun(used)),
                    "a hook ends before its dependencies' begin",
                )?;
            }
            Event::Returned { unit, is_ok: true } => {
                ensure(
                    outcomes(unit).iter().all(|outcome| outcome.is_success()),
                    "work that returns Ok has committed",
                )?;
            }
            Event::Ended { unit: Some(unit), outcome: Outcome::Success, .. } => {
                ensure(
                    position(Event::Worked(unit)).is_some_and(|worked| worked < at),
                    "only finished work commits",
                )?;
            }
            Event::AfterSuccess(unit) => {
                let is_last = !events[at..].iter().any(
                    |other| matches!(other, Event::Ended { unit: Some(own), .. } if *own == unit),
                );
                ensure(
                    is_last && position(Event::HookFailed(unit)).is_none(),
                    "after_success follows success",
                )?;
            }
            Event::CutShort(unit) => {
                let is_outer_dropped = events.iter().any(|other| match *other {
                    Event::Nested { inner, outer } if inner == unit => {
                        !outcomes(outer).contains(&Outcome::Success)
                    }
                    _ => false,
                });
                ensure(
                    is_outer_dropped || (!has_grace && *has_timed_out),
                    "accepted work is cut short only with its outer unit, or by the grace, which is reported",
                )?;
            }
            Event::Step(unit) => {
                let has_ended = events[..at].iter().any(
                    |other| matches!(other, Event::Ended { unit: Some(own), .. } if *own == unit),
                );
                ensure(!has_ended, "no work goes on after its rollback")?;
            }
            Event::TaskBegun(task) => {
                ensure(position(Event::Asked(task)).is_some(), "no task is dropped unasked")?
            }
            Event::Nested { inner, outer } => {
                let is_of = |unit, instance| position(Event::BuiltFor { instance, unit }).is_some();
                let first_outer = events.iter().position(
                    |event| matches!(*event, Event::HookBegun(instance) if is_of(outer, instance)),
                );
                let last_inner = events.iter().rposition(
                    |other| matches!(*other, Event::Ended { unit, .. } if unit == Some(inner)),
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
                let kind = match event {
                    Event::Ended { outcome, .. } => format!("{outcome:?}"),
                    other => {
                        format!("{other:?}").chars().take_while(char::is_ascii_alphabetic).collect()
                    }
                };
                *seen.entry(kind).or_default() += 1;
            }
        }
        for kind in [
            "Success",
            "Failed",
            "Dropped",
            "Panicked",
            "CutShort",
            "AfterSuccess",
            "HookFailed",
            "Asked",
            "Nested",
            "SyncHook",
            "PlainScope",
            "FollowUp",
            "Buffer",
        ] {
            assert!(seen.get(kind) >= Some(&100), "too few of {kind}: {seen:?}");
        }
    });
}
