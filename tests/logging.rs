//! Tests the spans and events that the library sends to `tracing`. The subscriber is global, so these
//! tests need a process of their own.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Barrier, Once};

use axum::body::Body;
use container::Stop;
use container::axum::{Inject, ScopeLayer};
use container::proxy::Traced;
use futures_executor::block_on;
use futures_util::FutureExt;
use futures_util::future::join;
use tests::{build, says, watchdog};
use tower::ServiceExt;
use tracing_subscriber::fmt::format::FmtSpan;

struct Pool;
struct Repository;

thread_local! {
    /// The log output of the current thread.
    static WRITTEN: RefCell<String> = RefCell::default();
    /// A callback that runs once, the next time the current thread writes to the log.
    static ON_WRITE: RefCell<Option<Box<dyn FnOnce()>>> = RefCell::default();
}

/// A log writer that appends to a thread-local buffer, so that parallel tests do not mix their logs.
struct ThisThread;

impl std::io::Write for ThisThread {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        WRITTEN.with_borrow_mut(|log| log.push_str(&String::from_utf8_lossy(bytes)));
        if let Some(callback) = ON_WRITE.take() {
            callback();
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// Runs `work`, drops its result, and returns everything that the current thread has logged.
fn logged<R>(work: impl FnOnce() -> R) -> String {
    static SUBSCRIBE: Once = Once::new();
    SUBSCRIBE.call_once(|| {
        let format = tracing_subscriber::fmt()
            .without_time()
            .with_target(false)
            .with_span_events(FmtSpan::NEW);
        format.with_max_level(tracing::Level::TRACE).with_writer(|| ThisThread).init();
    });
    work();
    WRITTEN.take()
}

#[test]
fn build_spans_nest_like_the_graph_and_cached_resolves_log_nothing() {
    let expected = r#"DEBUG build{service="Repository" lifetime=scoped}: new
DEBUG build{service="Repository" lifetime=scoped}:build{service="Pool" name="main" lifetime=singleton}: new
"#;
    let app = build(|s| {
        s.instance(Arc::new(0_u8));
        s.register(|_: Arc<u8>| 0_u16);
        s.register(|_: Arc<u16>| Pool).singleton().named("main");
        s.register(|_: Arc<Pool>| Repository).scoped();
    });
    let scope = app.scope();
    assert_eq!(logged(|| scope.resolve::<Repository>()), expected);
    assert_eq!(logged(|| scope.resolve::<Repository>()), "");
    assert_eq!(logged(|| app.resolve::<Pool>()), "");
    assert_eq!(logged(|| app.resolve::<u16>()), "");

    let mut services = app.fork();
    services.register_async(|| async { anyhow::Ok(0_u16) }).replacing();
    let scope = services.build().unwrap().scope();
    assert_eq!(logged(|| block_on(scope.resolve_async::<Repository>())), expected);
}

#[test]
fn a_traced_call_runs_in_a_span() {
    #[container::proxy]
    #[async_trait::async_trait]
    trait Store: Send + Sync {
        fn get(&self) {
            tracing::info!("inside");
        }
        async fn put(&self) {
            self.get();
        }
        fn fail(&self) -> anyhow::Result<()> {
            Err(anyhow::anyhow!("disk full").context("saving"))
        }
    }
    impl Store for Pool {}
    let app = build(|s| {
        s.instance::<dyn Store>(Arc::new(Pool));
        s.register_type::<Traced>();
        s.intercept::<dyn Store, Traced>();
    });
    let store = app.resolve::<dyn Store>().unwrap();
    says(&logged(|| store.get()), &[r#"call{service="Store" method="get"}: inside"#]);
    says(&logged(|| block_on(store.put())), &[r#"call{service="Store" method="put"}: inside"#]);
    let at_close =
        tracing_subscriber::fmt().with_span_events(FmtSpan::CLOSE).with_writer(|| ThisThread);
    let failure = logged(|| tracing::subscriber::with_default(at_close.finish(), || store.fail()));
    says(&failure, &[r#"method="fail" failed=true error=saving: disk full}"#]);
}

#[test]
fn a_build_logs_each_warning() {
    let log = logged(|| build(|s| _ = s.register(|| async {}).singleton().eager()));
    says(&log, &["WARN", "logging.rs", "register_async"]);
    assert_eq!(
        logged(|| build(|s| _ = s.register(|| Pool).singleton().eager())).find("WARN"),
        None
    );
}

#[test]
fn a_failure_is_logged_once_however_far_the_error_propagates() {
    let app = build(|s| {
        s.try_register(|| Err::<Pool, _>(anyhow::anyhow!("no route")));
        s.delegate::<Repository>(|resolver| {
            Ok(resolver.resolve::<Pool>().map(|_| Arc::new(Repository))?)
        });
    });
    let log = logged(|| app.resolve::<Repository>());
    says(&log, &["WARN", "Pool", "no route", "kind=Failed"]);
    assert_eq!(log.matches("WARN").count(), 1);
}

#[test]
fn dropping_an_owner_warns_of_skipped_and_failed_hooks() {
    let log = logged(|| {
        build(|s| {
            s.register(|| Pool).singleton().eager().on_dispose_async(|_| async { Ok(()) });
            s.register(|| Repository).singleton().eager().on_dispose(|_| anyhow::bail!("stuck"));
        })
    });
    says(
        &log,
        &[
            "WARN",
            "Repository",
            "stuck",
            "WARN",
            "async dispose hook was skipped",
            "close_async()",
            "Pool (",
        ],
    );
}

#[test]
fn a_commit_that_is_dropped_half_way_is_logged_as_unknown_and_not_as_skipped() {
    let log = logged(|| {
        let app = build(|s| {
            _ = s.register(|| Pool).scoped().on_dispose_async(|_| std::future::pending())
        });
        app.scope().run_async(|scope| async move { scope.resolve::<Pool>() }).now_or_never()
    });
    says(&log, &["WARN", "outcome is unknown", "Pool ("]);
    assert!(!log.contains("skipped"), "{log}");
}

#[test]
fn a_request_that_cannot_be_served_is_explained_in_the_log() {
    let router =
        axum::Router::new().route("/", axum::routing::get(|_: Inject<Repository>| async {}));
    let serve = |router: axum::Router| {
        assert_eq!(
            block_on(router.oneshot(axum::http::Request::new(Body::empty()))).unwrap().status(),
            500
        );
    };
    says(&logged(|| serve(router.clone())), &["ERROR", "no scope", "ScopeLayer::new"]);
    says(
        &logged(|| serve(router.layer(ScopeLayer::new(build(|_| {}))))),
        &["ERROR", "missing: Repository", "help:"],
    );
}

#[test]
fn the_start_stop_and_failure_of_a_task_are_logged() {
    let app = build(|s| {
        s.register(|| Pool).singleton().task(|_, stop| stop.requested().map(Ok));
        s.register(|| Repository)
            .singleton()
            .task(|_, _| async { anyhow::bail!("lost the queue") });
    });
    let log = logged(|| block_on(app.run(std::future::pending::<()>())));
    says(
        &log,
        &[
            r#"INFO starting a task service="Pool""#,
            r#"INFO starting a task service="Repository""#,
            "ERROR",
            "lost the queue",
            r#"INFO stopping a task service="Pool""#,
            r#"INFO a task has ended service="Pool""#,
        ],
    );
}

#[test]
fn a_hook_that_logs_or_fails_as_its_thread_exits_does_not_abort_the_process() {
    type Hook = fn(&Pool) -> anyhow::Result<()>;
    let hooks: [Hook; 2] = [
        |_| {
            tracing::info!("flushed");
            Ok(())
        },
        |_| anyhow::bail!("disk full"),
    ];
    for hook in hooks {
        let app = build(|s| _ = s.register(|| Pool).per_thread().on_dispose(hook));
        let other = app.clone();
        // The subscriber's buffer is newer than the container's guard, and so is destroyed first.
        let work = move || {
            logged(|| {
                other.resolve::<Pool>().unwrap();
                tracing::warn!("at work");
            })
        };
        std::thread::spawn(work).join().unwrap();
        says(&app.close().unwrap_err().to_string(), &["Pool (", "in its dispose hook"]);
    }
}

#[test]
fn a_long_wait_is_logged_once_with_its_name() {
    /// The phase of `run` in which the long wait happens.
    #[derive(Clone, Copy, PartialEq)]
    enum Phase {
        Starting,
        Stopping,
        Closing,
    }

    // Each phase takes five seconds to log its wait, so the three run in parallel.
    let [starting, stopping, closing] =
        [Phase::Starting, Phase::Stopping, Phase::Closing].map(|phase| {
            std::thread::spawn(move || {
                // Each wait lasts until it has been logged.
                let released = Stop::new();
                let gate = released.clone();
                let wait = move || gate.requested().map(anyhow::Ok);
                let app = build(|s| match phase {
                    Phase::Starting => {
                        s.register_async(move || wait().map(|result| result.map(|()| Pool)))
                            .singleton();
                    }
                    Phase::Stopping => {
                        s.register(|| Pool).singleton().task(move |_, _| wait());
                    }
                    Phase::Closing => {
                        s.register(|| Pool).singleton().eager().on_dispose_async(move |_| wait());
                    }
                });
                let signal = if phase == Phase::Starting {
                    released.requested().boxed()
                } else {
                    async {}.boxed()
                };
                until_logged("has waited", &released, app.run(signal))
            })
        });
    for (log, what) in [
        (starting, "the constructor of Pool"),
        (stopping, "the task of Pool"),
        (closing, "the hook of Pool"),
    ] {
        let log = log.join().unwrap();
        assert_eq!(log.matches(&format!("WARN run has waited 5s for {what}")).count(), 1, "{log}");
    }
}

/// Runs `work` to its end and returns the log. Requests `release` as soon as the log contains `text`.
fn until_logged(text: &'static str, release: &Stop, work: impl Future + Send + 'static) -> String {
    let release = release.clone();
    watchdog(move || {
        let mut work = pin!(work);
        logged(|| {
            block_on(poll_fn(|cx| {
                let poll = work.as_mut().poll(cx);
                if WRITTEN.with_borrow(|log| log.contains(text)) {
                    release.request();
                }
                poll
            }))
        })
    })
}

/// An inner scope's hook blocks until the waiting close has logged its warning. The async close and the
/// blocking close run in parallel, because each takes five seconds.
#[test]
fn a_close_logs_a_long_wait_for_an_inner_scope() {
    let awaiting = std::thread::spawn(|| {
        let released = Stop::new();
        let gate = released.clone();
        let app = build(|s| {
            s.register(|| Pool).scoped().on_dispose_async(move |_| gate.requested().map(Ok));
        });
        let outer = app.scope();
        let inner = outer.scope();
        inner.resolve::<Pool>().unwrap();
        let closes = async move { join(inner.close_async(), outer.close_async()).await };
        until_logged("has waited", &released, closes)
    });
    let blocking = watchdog(|| {
        let gate = Arc::new(Barrier::new(2));
        let inside = gate.clone();
        let app = build(|s| {
            s.register(|| Pool).scoped().on_dispose(move |_| {
                inside.wait(); // Tells the test that the hook has begun.
                inside.wait(); // Waits until the container's close has written to the log.
                Ok(())
            });
        });
        let scope = app.scope();
        scope.resolve::<Pool>().unwrap();
        std::thread::spawn(move || scope.close());
        gate.wait();
        ON_WRITE.set(Some(Box::new(move || _ = gate.wait())));
        logged(|| app.close().unwrap())
    });
    for (log, what) in [(awaiting.join().unwrap(), "a scope"), (blocking, "the container")] {
        let line = format!(
            "WARN the close of {what} has waited 5s for an inner scope, in the hook of Pool"
        );
        assert_eq!(log.matches(&line).count(), 1, "{log}");
    }
}

#[test]
fn start_required_logs_the_skipped_async_singletons() {
    let app = build(|s| {
        s.register_async(|| async { anyhow::Ok(Pool) }).singleton();
        s.start_required();
    });
    says(&logged(|| block_on(app.start())), &["INFO start_required() leaves out", "Pool ("]);
}
