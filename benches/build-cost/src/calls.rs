//! Counts the instructions and atomic operations of the everyday calls, with callgrind.

use std::fs;

use crate::project::Project;

const PROGRAM: &str = include_str!("../programs/calls.rs");
const REPEATS: u64 = 100;

/// A call that the measured program makes, with the counts that are expected for that call on x86-64.
struct Call {
    name: &'static str,
    instructions: u64,
    atomics: u64,
}

/// The expected counts for each call, in the order in which the measured program makes the calls.
const EXPECTED: &[Call] = &[
    Call { name: "`resolve` of a built singleton", instructions: 110, atomics: 2 },
    Call { name: "`resolve_async` of one", instructions: 210, atomics: 2 },
    Call { name: "`get` of an `Option` of one", instructions: 116, atomics: 2 },
    Call { name: "`resolve_named`", instructions: 132, atomics: 2 },
    Call { name: "`Named::get`", instructions: 325, atomics: 4 },
    Call { name: "`resolve_all` of five", instructions: 808, atomics: 10 },
    Call { name: "`Lazy::get` of a built singleton", instructions: 222, atomics: 4 },
    Call { name: "`Lazy::get` of a built transient", instructions: 223, atomics: 6 },
    Call { name: "a new `Lazy`, and its first `get`", instructions: 1_774, atomics: 8 },
    Call { name: "the locator", instructions: 158, atomics: 4 },
    Call { name: "the locator, overridden", instructions: 132, atomics: 2 },
    Call { name: "a transient", instructions: 486, atomics: 2 },
    Call { name: "a delegate", instructions: 1_075, atomics: 10 },
    Call { name: "`Factory::create_with`", instructions: 665, atomics: 6 },
    Call { name: "an empty scope", instructions: 633, atomics: 15 },
    Call { name: "a request with four scoped services", instructions: 6_591, atomics: 95 },
    Call { name: "that request, async", instructions: 10_377, atomics: 123 },
    Call {
        name: "a test that builds 14 services with a mock",
        instructions: 193_368,
        atomics: 745,
    },
];

/// The percentage by which a call may exceed its expected number of instructions. The margin allows for other
/// versions of the dependencies and of the allocator.
const INSTRUCTION_MARGIN: u64 = 10;
/// The percentage by which a call may exceed its expected number of atomic operations.
const ATOMIC_MARGIN: u64 = 5;

/// Prints the table of counts for each call, and returns whether every count is within its limit.
pub fn print_and_check() -> bool {
    let project = Project::new("calls", "Cargo.lock", "", "");
    let command = "CARGO_PROFILE_RELEASE_STRIP=false cargo build -q --release; rm -f counts*
        valgrind -q --tool=callgrind --collect-bus=yes --toggle-collect=measured --dump-after=measured \
            --callgrind-out-file=counts target/release/program";
    let names = project.run(&format!("{PROGRAM}const REPEATS: u64 = {REPEATS};"), command);
    assert!(names.lines().eq(EXPECTED.iter().map(|call| call.name)), "{names}");

    println!("| call | instructions | atomic operations |\n|---|---|---|");
    let mut all_within_limits = true;
    for (index, call) in EXPECTED.iter().enumerate() {
        // callgrind numbers its files from 1. A file's totals are the instructions and the atomic operations.
        let profile = fs::read_to_string(project.path(&format!("counts.{}", index + 1))).unwrap();
        let totals = profile.lines().find_map(|line| line.strip_prefix("totals: ")).unwrap();
        let totals: Vec<u64> = totals.split(' ').map(|total| total.parse().unwrap()).collect();
        let mut check = |total: u64, expected: u64, margin: u64| {
            let count = total / REPEATS;
            let limit = expected * (100 + margin) / 100;
            if count <= limit {
                return count.to_string();
            }
            all_within_limits = false;
            format!("{count} (over its limit of {limit})")
        };
        let instructions = check(totals[0], call.instructions, INSTRUCTION_MARGIN);
        let atomics = check(totals[1], call.atomics, ATOMIC_MARGIN);
        println!("| {} | {instructions} | {atomics} |", call.name);
    }
    all_within_limits
}
