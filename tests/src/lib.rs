//! Helpers for the tests, and the hook that makes the manual's code run as doc tests.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use container::{Builder, Container, Error, ErrorKind};
use parking_lot::Mutex;

#[cfg(doctest)]
include!(concat!(env!("OUT_DIR"), "/manual.rs"));

/// The step that `build.rs` adds to each program of the manual.
pub trait WithoutAdvice {
    /// Asserts that the wiring gets no advice and no warning.
    fn without_advice(self) -> Self;
}

impl WithoutAdvice for Builder {
    fn without_advice(self) -> Self {
        let graph = self.graph();
        assert_eq!(graph.advice(), []);
        assert!(graph.warnings().is_empty(), "{:?}", graph.warnings());
        self
    }
}

/// A builder with whatever `wire` registers.
pub fn wired(wire: impl FnOnce(&mut Builder)) -> Builder {
    let mut services = Container::builder();
    wire(&mut services);
    services
}

/// A container with whatever `wire` registers.
#[track_caller]
pub fn build(wire: impl FnOnce(&mut Builder)) -> Container {
    wired(wire).build().unwrap()
}

/// The text of the wiring's problem, which must be its only one and of this kind.
#[track_caller]
pub fn problem(kind: ErrorKind, wire: impl FnOnce(&mut Builder)) -> String {
    let report = wired(wire).build().unwrap_err();
    assert_eq!(report.problems().iter().map(Error::kind).collect::<Vec<_>>(), [kind], "{report}");
    report.problems()[0].to_string()
}

/// The text of an error, which must be of this kind.
#[track_caller]
pub fn fails<T>(kind: ErrorKind, result: Result<T, Error>) -> String {
    let Err(error) = result else { panic!("expected {kind:?}, but it succeeded") };
    assert_eq!(error.kind(), kind, "{error}");
    error.to_string()
}

/// Asserts that the text contains these parts, in this order.
#[track_caller]
pub fn says(text: &str, parts: &[&str]) {
    let mut rest = text;
    for part in parts {
        rest = rest
            .split_once(part)
            .unwrap_or_else(|| panic!("no {part:?} at its place in:\n{text}"))
            .1;
    }
}

/// Runs `work` on a thread with a 2 MiB stack, and fails rather than hang.
pub fn watchdog<R: Send + 'static>(work: impl FnOnce() -> R + Send + 'static) -> R {
    let (alive, done) = channel::<()>();
    let worker = std::thread::Builder::new().stack_size(2 << 20).spawn(move || {
        let _alive = alive;
        work()
    });
    assert_ne!(
        done.recv_timeout(Duration::from_secs(60)),
        Err(RecvTimeoutError::Timeout),
        "the test hung"
    );
    worker.unwrap().join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Lets one thread wait until another is blocked inside a call, so that a race is sure to happen.
#[derive(Clone, Default)]
pub struct Blocked(Arc<Mutex<Call>>);

#[derive(Clone, Default)]
enum Call {
    #[default]
    NotBegun,
    /// With the file in which Linux gives the state of the thread.
    Begun(Option<PathBuf>),
    Returned,
}

impl Blocked {
    /// Makes the call that is expected to block.
    pub fn during<R>(&self, call: impl FnOnce() -> R) -> R {
        *self.0.lock() = Call::Begun(std::fs::canonicalize("/proc/thread-self/stat").ok());
        let result = call();
        *self.0.lock() = Call::Returned;
        result
    }

    /// Returns once that call is asleep, or has returned without blocking.
    pub fn wait(&self) {
        // A thread also sleeps for a moment on a contended lock, so it has to be seen asleep many times.
        let mut times_asleep = 0;
        while times_asleep < 20 {
            let call = self.0.lock().clone();
            let is_asleep = match call {
                Call::NotBegun => false,
                Call::Begun(Some(file)) => {
                    std::fs::read_to_string(file).is_ok_and(|it| it.contains(") S "))
                }
                // Other systems get a pause, which can only let a fault slip.
                Call::Begun(None) => true,
                Call::Returned => return,
            };
            times_asleep = if is_asleep { times_asleep + 1 } else { 0 };
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

/// A count that clones share.
#[derive(Clone, Default)]
pub struct Counter(Arc<AtomicUsize>);

impl Counter {
    /// Adds one, and returns the count before.
    pub fn bump(&self) -> usize {
        self.0.fetch_add(1, Ordering::SeqCst)
    }

    /// The count.
    pub fn get(&self) -> usize {
        self.0.load(Ordering::SeqCst)
    }

    /// A constructor of 0, 1, 2 and so on.
    pub fn numbers(&self) -> impl Fn() -> usize + use<> {
        let this = self.clone();
        move || this.bump()
    }
}

/// A list of events that clones share.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    /// Records an event.
    pub fn push(&self, event: impl ToString) {
        self.0.lock().push(event.to_string());
    }

    /// [`push`](Self::push), as the result of a hook or task.
    pub fn push_ok(&self, event: impl ToString) -> anyhow::Result<()> {
        self.push(event);
        Ok(())
    }

    /// The events since the last call.
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock())
    }

    /// A hook that records this event.
    pub fn hook<T: ?Sized>(
        &self,
        event: &'static str,
    ) -> impl Fn(&T) -> anyhow::Result<()> + use<T> {
        let this = self.clone();
        move |_| {
            this.push(event);
            Ok(())
        }
    }

    /// A hook that records the outcome.
    pub fn outcome<T: ?Sized>(
        &self,
    ) -> impl Fn(&T, container::Outcome) -> anyhow::Result<()> + use<T> {
        let this = self.clone();
        move |_, outcome| {
            this.push(format!("{outcome:?}"));
            Ok(())
        }
    }

    /// An async hook that records this event.
    pub fn async_hook<T: ?Sized>(
        &self,
        event: &'static str,
    ) -> impl Fn(Arc<T>) -> std::future::Ready<anyhow::Result<()>> + use<T> {
        let hook = self.hook(event);
        move |it| std::future::ready(hook(&*it))
    }
}
