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

/// An extra check that `build.rs` inserts before each `.build()` in the programs of the manual.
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

/// Returns a builder that contains the registrations made by `wire`.
pub fn wired(wire: impl FnOnce(&mut Builder)) -> Builder {
    let mut services = Container::builder();
    wire(&mut services);
    services
}

/// Builds a container from the registrations made by `wire`, and panics if the build fails.
#[track_caller]
pub fn build(wire: impl FnOnce(&mut Builder)) -> Container {
    wired(wire).build().unwrap()
}

/// Asserts that building the registrations made by `wire` reports exactly one problem, of the given
/// kind. Returns the message of that problem.
#[track_caller]
pub fn problem(kind: ErrorKind, wire: impl FnOnce(&mut Builder)) -> String {
    let report = wired(wire).build().unwrap_err();
    assert_eq!(report.problems().iter().map(Error::kind).collect::<Vec<_>>(), [kind], "{report}");
    report.problems()[0].to_string()
}

/// Asserts that `result` is an error of the given kind, and returns the error's message.
#[track_caller]
pub fn fails<T>(kind: ErrorKind, result: Result<T, Error>) -> String {
    let Err(error) = result else { panic!("expected {kind:?}, but it succeeded") };
    assert_eq!(error.kind(), kind, "{error}");
    error.to_string()
}

/// Asserts that `text` contains all of `parts`, in the given order.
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

/// Runs `work` on a new thread with a 2 MiB stack, and returns its result. Panics if `work` takes
/// more than 60 seconds, so that a deadlock fails the test instead of hanging the test run.
pub fn watchdog<R: Send + 'static>(work: impl FnOnce() -> R + Send + 'static) -> R {
    // Nothing is ever sent. The channel disconnects when the worker returns or panics.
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

/// The progress of the call that a [`Blocked`] watches.
#[derive(Clone, Default)]
enum Call {
    #[default]
    NotBegun,
    /// The call is in progress. The path is the file in which Linux reports the state of the calling
    /// thread, or `None` on other systems.
    Begun(Option<PathBuf>),
    Returned,
}

impl Blocked {
    /// Runs `call`, which is expected to block, so that another thread can [`wait`](Self::wait) until
    /// the call has blocked.
    pub fn during<R>(&self, call: impl FnOnce() -> R) -> R {
        *self.0.lock() = Call::Begun(std::fs::canonicalize("/proc/thread-self/stat").ok());
        let result = call();
        *self.0.lock() = Call::Returned;
        result
    }

    /// Waits until the thread inside [`during`](Self::during) is asleep, or its call has returned.
    pub fn wait(&self) {
        // A thread also sleeps for a moment on a contended lock, so it has to be seen asleep many times.
        let mut times_asleep = 0;
        while times_asleep < 20 {
            let call = self.0.lock().clone();
            let is_asleep = match call {
                Call::NotBegun => false,
                Call::Begun(Some(file)) => {
                    std::fs::read_to_string(file).is_ok_and(|stat| stat.contains(") S "))
                }
                // Other systems only get a pause of 20 ms. If the pause is too short, the test misses
                // the race, but does not fail wrongly.
                Call::Begun(None) => true,
                Call::Returned => return,
            };
            times_asleep = if is_asleep { times_asleep + 1 } else { 0 };
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

/// A thread-safe counter. All clones share the same count.
#[derive(Clone, Default)]
pub struct Counter(Arc<AtomicUsize>);

impl Counter {
    /// Increments the counter, and returns the previous count.
    pub fn bump(&self) -> usize {
        self.0.fetch_add(1, Ordering::SeqCst)
    }

    /// Returns the current count.
    pub fn get(&self) -> usize {
        self.0.load(Ordering::SeqCst)
    }

    /// Returns a constructor that increments the counter on each call, and so builds 0, 1, 2 and so on.
    pub fn numbers(&self) -> impl Fn() -> usize + use<> {
        let this = self.clone();
        move || this.bump()
    }
}

/// A thread-safe list of the events that a test has observed. All clones share the same list.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    /// Records an event.
    pub fn push(&self, event: impl ToString) {
        self.0.lock().push(event.to_string());
    }

    /// Records an event and returns `Ok(())`, for use as the last expression of a hook or task.
    pub fn push_ok(&self, event: impl ToString) -> anyhow::Result<()> {
        self.push(event);
        Ok(())
    }

    /// Removes and returns all recorded events, oldest first.
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock())
    }

    /// Returns a hook that records `event` each time the hook runs.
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

    /// Returns a hook for `on_dispose_with` that records the name of the outcome, such as "Success".
    pub fn outcome<T: ?Sized>(
        &self,
    ) -> impl Fn(&T, container::Outcome) -> anyhow::Result<()> + use<T> {
        let this = self.clone();
        move |_, outcome| {
            this.push(format!("{outcome:?}"));
            Ok(())
        }
    }

    /// Returns an async hook that records `event` as soon as the hook is called.
    pub fn async_hook<T: ?Sized>(
        &self,
        event: &'static str,
    ) -> impl Fn(Arc<T>) -> std::future::Ready<anyhow::Result<()>> + use<T> {
        let hook = self.hook(event);
        move |service| std::future::ready(hook(&*service))
    }
}
