//! Tests that `run` still shuts down, and logs a warning, in a process that cannot start a thread.
//!
//! `RUST_MIN_STACK` makes every spawn fail by asking for an impossibly large stack. The variable must be
//! set before the first thread starts, so this program has no test harness, and runs itself again as a
//! child process.

use std::process::Command;
use std::time::Duration;

use container::ErrorKind::TimedOut;
use futures_util::FutureExt;
use tests::{Log, build, fails};

/// A stack size, in bytes, that no system can provide.
const IMPOSSIBLE_STACK: usize = usize::MAX / 4;

/// Runs in the child process: shuts down an application with one task that stops and one that hangs.
fn run_without_threads() {
    assert!(std::thread::Builder::new().spawn(|| {}).is_err());
    tracing_subscriber::fmt().with_max_level(tracing::Level::WARN).init();
    let log = Log::default();
    let app = build(|s| {
        let seen = log.clone();
        s.register(|| 1_u8).singleton().on_dispose(log.hook("closed")).task(move |_, stop| {
            let seen = seen.clone();
            stop.requested().map(move |()| seen.push_ok("stopped"))
        });
        s.register(|| 2_u16).singleton().task(|_, _| std::future::pending());
    });
    fails(TimedOut, futures_executor::block_on(app.run(async {}).grace(Duration::from_millis(50))));
    assert_eq!(log.take(), ["stopped", "closed"]);
}

fn main() {
    if std::env::var("RUST_MIN_STACK").is_ok_and(|size| size == IMPOSSIBLE_STACK.to_string()) {
        return run_without_threads();
    }
    let mut itself = Command::new(std::env::current_exe().unwrap());
    let output = itself.env("RUST_MIN_STACK", IMPOSSIBLE_STACK.to_string()).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    let log = String::from_utf8(output.stdout).unwrap();
    assert_eq!(log.matches("no thread could be started").count(), 1, "{log}");
    println!("no_threads: 1 passed, 0 failed");
}
