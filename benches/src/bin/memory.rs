//! Prints how the memory of `build()` grows. It is a program of its own because counting slows the
//! allocator, which would flatter every ratio in `speed`.

use std::alloc::System;

use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn main() {
    println!(
        "| bytes allocated by `build()` | 1,000 | 10,000 | ratio (at most 12) |\n|---|---|---|---|"
    );
    for (title, is_broken) in [("sound", false), ("half broken", true)] {
        let [small, large] = [1_000, 10_000].map(|count| {
            let services = benches::large::services(count, is_broken);
            let region = Region::new(ALLOCATOR);
            let _built = services.build();
            region.change().bytes_allocated as f64 / 1e6
        });
        println!("| {title} | {small:.2} MB | {large:.2} MB | {:.1} |", large / small);
    }
}
