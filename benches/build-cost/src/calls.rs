//! Counts the instructions and atomic operations of the everyday calls, with callgrind.

use std::fs;

use crate::project::Project;

const PROGRAM: &str = include_str!("../programs/calls.rs");
const REPEATS: u64 = 100;

/// Each call of the program, with its instructions and its atomic operations on x86-64.
const EXPECTED: &[(&str, [u64; 2])] = &[
    ("`resolve` of a built singleton", [110, 2]),
    ("`resolve_async` of one", [210, 2]),
    ("`get` of an `Option` of one", [116, 2]),
    ("`resolve_named`", [132, 2]),
    ("`Named::get`", [325, 4]),
    ("`resolve_all` of five", [808, 10]),
    ("`Lazy::get` of a built singleton", [222, 4]),
    ("`Lazy::get` of a built transient", [223, 6]),
    ("a new `Lazy`, and its first `get`", [1_957, 8]),
    ("the locator", [125, 2]),
    ("the locator, overridden", [132, 2]),
    ("a transient", [486, 2]),
    ("a delegate", [1_075, 10]),
    ("`Factory::create_with`", [665, 6]),
    ("an empty scope", [1_217, 15]),
    ("a request with four scoped services", [6_591, 95]),
    ("that request, async", [10_377, 123]),
    ("a test that builds 14 services with a mock", [200_360, 773]),
];

/// How many percent more of each are allowed, for other versions of the dependencies and of the allocator.
const MARGINS: [u64; 2] = [10, 5];

/// Prints the table, and tells whether all is well.
pub fn are_within_limits() -> bool {
    let project = Project::new("calls", "Cargo.lock", "", "");
    let command = "CARGO_PROFILE_RELEASE_STRIP=false cargo build -q --release; rm -f counts*
        valgrind -q --tool=callgrind --collect-bus=yes --toggle-collect=measured --dump-after=measured \
            --callgrind-out-file=counts target/release/program";
    let names = project.run(&format!("{PROGRAM}const REPEATS: u64 = {REPEATS};"), command);
    assert!(names.lines().eq(EXPECTED.iter().map(|it| it.0)), "{names}");

    println!("| call | instructions | atomic operations |\n|---|---|---|");
    let mut is_well = true;
    for (number, (name, expected)) in EXPECTED.iter().enumerate() {
        let profile = fs::read_to_string(project.path(&format!("counts.{}", number + 1))).unwrap();
        let totals = profile.lines().find_map(|line| line.strip_prefix("totals: ")).unwrap();
        let totals: Vec<u64> = totals.split(' ').map(|it| it.parse().unwrap()).collect();
        let [instructions, atomics] = [0, 1].map(|column| {
            let count = totals[column] / REPEATS;
            let limit = expected[column] * (100 + MARGINS[column]) / 100;
            is_well &= count <= limit;
            if count <= limit {
                count.to_string()
            } else {
                format!("{count} (over its limit of {limit})")
            }
        });
        println!("| {name} | {instructions} | {atomics} |");
    }
    is_well
}
