//! A process that can start no thread. It asks for stacks that no system can give, which must be settled
//! before its first thread, so this has no test harness and runs itself again.

use std::process::Command;
use std::time::Duration;

use container::ErrorKind::TimedOut;
use futures_util::FutureExt;
use tests::{Log, build, fails};

const IMPOSSIBLE_STACK: usize = usize::MAX / 4;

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
    if std::env::var("RUST_MIN_STACK").is_ok_and(|it| it == IMPOSSIBLE_STACK.to_string()) {
        return run_without_threads();
    }
    let mut itself = Command::new(std::env::current_exe().unwrap());
    let output = itself.env("RUST_MIN_STACK", IMPOSSIBLE_STACK.to_string()).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    let log = String::from_utf8(output.stdout).unwrap();
    assert_eq!(log.matches("no thread could be started").count(), 1, "{log}");
    println!("no_threads: 1 passed, 0 failed");
}
