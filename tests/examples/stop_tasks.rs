//! `stop_tasks SHAPE MODE COUNT` runs a container with COUNT background tasks, and then shuts it down.
//! `.ci/stop-cost` counts the instructions of the shutdown, to check that its cost is linear in COUNT.

use std::sync::Arc;

use anyhow::{Result, bail};
use container::{Builder, Container, Lazy, Run, ScopeFactory, Stop};
use futures_executor::block_on;
use futures_util::FutureExt;

struct Worker;
struct Client;
struct Hub;
struct Job;

async fn wait_for_stop<T>(_: Arc<T>, stop: Stop) -> Result<()> {
    stop.requested().await;
    Ok(())
}

/// Registers tasks that have no dependencies.
fn independent(services: &mut Builder, count: usize) {
    for _ in 0..count {
        services.register(|| Worker).singleton().task(wait_for_stop);
    }
}

/// Registers tasks that each depend on the task before. The dependencies are handles, because a chain of
/// direct dependencies can have at most 256 services.
fn chain(services: &mut Builder, count: usize) {
    services.register(|| Worker).singleton().named("0").task(wait_for_stop);
    for number in 1..count {
        services
            .register(|_: Lazy<Worker>| Worker)
            .singleton()
            .named(number.to_string())
            .using::<Worker>((number - 1).to_string())
            .task(wait_for_stop);
    }
}

/// Registers tasks of which one half all depend on the other half, through one shared service.
fn shared(services: &mut Builder, count: usize) {
    services.register(|_: Vec<Arc<Client>>| Hub).singleton();
    for _ in 0..count / 2 {
        services.register(|| Client).singleton().task(wait_for_stop);
        services.register(|_: Arc<Hub>| Worker).singleton().task(wait_for_stop);
    }
}

/// Registers tasks that are each in the middle of a unit of work when the shutdown begins.
fn busy(services: &mut Builder, count: usize) {
    services.register(|| Job).scoped();
    for _ in 0..count {
        services
            .register(|jobs: ScopeFactory<Job>| jobs)
            .singleton()
            .task(|jobs, stop| async move { jobs.run_async(|job| wait_for_stop(job, stop)).await });
    }
}

/// Runs the shutdown. Callgrind counts only the instructions inside this function.
#[inline(never)]
fn measured_shutdown(run: Run, signal: &Stop) -> Result<()> {
    signal.request();
    Ok(block_on(run)?)
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [shape, mode, count] = arguments.as_slice() else {
        bail!("usage: stop_tasks SHAPE MODE COUNT");
    };
    let register = match shape.as_str() {
        "independent" => independent,
        "chain" => chain,
        "shared" => shared,
        "busy" => busy,
        _ => bail!("unknown shape: {shape}"),
    };
    let mut services = Container::builder();
    register(&mut services, count.parse()?);
    let app = services.build()?;

    let signal = Stop::new();
    let mut run = match mode.as_str() {
        "sequential" => app.run(signal.requested()),
        "concurrent" => app.run(signal.requested()).stop_concurrently(),
        _ => bail!("unknown mode: {mode}"),
    };
    // The first poll starts all the tasks.
    assert!((&mut run).now_or_never().is_none());
    measured_shutdown(run, &signal)
}
