//! Prints how the memory that `build()` allocates grows with the number of registrations.
//!
//! This is a separate program because counting allocations slows the allocator. In `speed`, that would
//! make the container's overhead look smaller than it is.

use std::alloc::System;

use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// Returns the megabytes that `build()` allocates for `count` registrations.
fn megabytes_allocated(count: usize, is_broken: bool) -> f64 {
    let services = benches::large::services(count, is_broken);
    let region = Region::new(ALLOCATOR);
    let _built = services.build();
    region.change().bytes_allocated as f64 / 1e6
}

fn main() {
    println!(
        "| bytes allocated by `build()` | 1,000 | 10,000 | ratio (at most 12) |\n|---|---|---|---|"
    );
    for (title, is_broken) in [("sound", false), ("half broken", true)] {
        let small = megabytes_allocated(1_000, is_broken);
        let large = megabytes_allocated(10_000, is_broken);
        println!("| {title} | {small:.2} MB | {large:.2} MB | {:.1} |", large / small);
    }
}
