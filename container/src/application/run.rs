//! [`Container::run`], which starts an application, polls its background tasks, and then shuts the application down.

use std::fmt;
use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{self, Poll};
use std::time::Duration;

use futures_util::future::{BoxFuture, FutureExt};

use super::errors;
use super::run_control::{RunControl, Running};
use super::shutdown::{Shutdown, ShutdownOptions};
use super::tasks::Tasks;
use super::waits::{Blocker, log_long_waits};
use crate::background::PollPriority;
use crate::engine::owners::open_ref::OwnerState;
use crate::engine::owners::thread_context;
use crate::error::Result;
use crate::resolve::Container;
use crate::sync::HAS_THREADS;
use crate::timer::{TIME_TO_DROP_WORK, run_until, sleep};

/// How long a shutdown waits for background tasks, jobs and requests to end, unless the user calls [`Run::grace`].
const DEFAULT_GRACE: Duration = Duration::from_secs(30);

/// How long `Container::run` waits at start-up for the jobs of an earlier, dropped `run` call to roll back. Those
/// rollbacks happen in the background, and should finish before the new run repeats the same jobs.
const TIME_FOR_EARLIER_ROLLBACKS: Duration = Duration::from_secs(1);

/// The upper bound for the time limits of a shutdown, which is ten years. A much longer limit, such as
/// `Duration::MAX`, would overflow when it is added to an `Instant`.
const LONGEST_WAIT: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

/// # Running an application
///
/// The method in this block runs the background tasks of the container's services, and then shuts the container down.
impl Container {
    /// Runs the application's background tasks until the future `until` completes, and then shuts down gracefully.
    ///
    /// `run` first builds the singletons that [`start`](Self::start) builds, such as the async ones and those that
    /// have a [task](crate::Registration::task). Then it starts the tasks, dependencies first. The shutdown begins when
    /// `until` completes, when a task fails or panics, or when other code closes the container. The shutdown has three
    /// steps:
    ///
    /// 1. The tasks are asked to stop, one at a time. A service's task stops before the tasks of the service's
    ///    dependencies, and otherwise the last task to be registered stops first. A task keeps running until the
    ///    jobs and web requests that use its service have ended.
    /// 2. The shutdown waits for the remaining jobs and web requests, including those of child containers.
    /// 3. The container is closed, which runs its dispose hooks.
    ///
    /// Each such job or request has its own scope, which is called a *unit of work*. A scope counts as a unit of work
    /// if it is running [`Scope::run`](crate::Scope::run) or [`Scope::run_async`](crate::Scope::run_async), or if a
    /// [`ScopeFactory`](crate::ScopeFactory) or the web middleware opened it. The shutdown does not wait for any other
    /// open scope.
    ///
    /// The container stays open during the first two steps. Together those steps may take as long as the
    /// [grace period](Run::grace), which is 30 seconds by default.
    ///
    /// ```
    /// use container::{Container, Stop};
    /// use std::sync::Arc;
    /// use std::sync::atomic::{AtomicBool, Ordering};
    ///
    /// #[derive(Default)]
    /// struct Outbox {
    ///     is_flushed: AtomicBool,
    /// }
    ///
    /// impl Outbox {
    ///     async fn deliver(self: Arc<Self>, stop: Stop) -> anyhow::Result<()> {
    ///         stop.requested().await;
    ///         self.is_flushed.store(true, Ordering::SeqCst);
    ///         Ok(())
    ///     }
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register(Outbox::default).singleton().task(Outbox::deliver);
    /// let app = services.build()?;
    /// let outbox = app.resolve::<Outbox>()?;
    ///
    /// // A real program passes a future that waits for a signal such as Ctrl-C.
    /// app.run(async {}).await?;
    /// assert!(outbox.is_flushed.load(Ordering::SeqCst));
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// The tasks are not spawned. The returned future polls all of them, so a task must not block its thread.
    /// Dropping the returned future cancels the tasks, and leaves the container open.
    ///
    /// # Errors
    /// Returns the first error of the start-up, a task or the shutdown. Any later errors are in that error's
    /// [`failures`](crate::Error::failures). `run` also has these errors of its own:
    ///
    /// - `TimedOut` if tasks or units of work had not ended when the grace period ran out. The message names them.
    /// - `Duplicate` if the container is running already.
    /// - `Closed` if the container has been closed already.
    /// - `Unsupported` in WebAssembly.
    pub fn run(&self, until: impl Future + Send + 'static) -> Run {
        self.run_boxed(Box::pin(async move {
            until.await;
        }))
    }

    /// Creates the future that `Container::run` returns. This function is not generic, so it is compiled only once.
    fn run_boxed(&self, until: BoxFuture<'static, ()>) -> Run {
        let control =
            RunControl { opener: thread_context::current_task(), ..RunControl::default() };
        let unstarted = UnstartedRun { app: self.clone(), until, control: Arc::new(control) };
        let options =
            ShutdownOptions { grace: DEFAULT_GRACE, is_concurrent: false, close_within: None };
        Run { unstarted: Some(unstarted), options, started: None }
    }
}

/// The future that [`Container::run`] returns, which runs an application and then shuts it down.
///
/// The methods of `Run` configure the shutdown. Call them before awaiting the future, because they have no effect once
/// the future has been polled.
#[must_use = "the application does not run until this is awaited"]
pub struct Run {
    /// The arguments of the `Container::run` call. The first poll takes them to start the application, and leaves
    /// `None`.
    unstarted: Option<UnstartedRun>,
    options: ShutdownOptions,
    /// The future that runs the application, or `None` before the first poll. The future is created only then,
    /// because the user can change `options` until that poll.
    started: Option<BoxFuture<'static, Result<()>>>,
}

/// The arguments of a `Container::run` call whose future has not been polled yet.
struct UnstartedRun {
    app: Container,
    until: BoxFuture<'static, ()>,
    control: Arc<RunControl>,
}

impl Run {
    /// Sets the grace period, which is the total time that a shutdown waits for the background tasks and the units of
    /// work (the scopes of running jobs and requests) to end. The default is 30 seconds. The period is measured in
    /// real time, even if tokio's clock is paused.
    ///
    /// When the grace period ends, the shutdown drops the tasks that it has asked to stop, and cancels the unfinished
    /// units of work. A commit that is in progress continues. `run` then returns
    /// [`TimedOut`](crate::ErrorKind::TimedOut).
    ///
    /// Tasks are asked to stop in order, so some may not have been asked by then. Those tasks are asked next, and get
    /// a second grace period. That period is as long as the first, up to a maximum of 5 seconds.
    ///
    /// ```
    /// use container::{Container, ErrorKind};
    /// use std::time::Duration;
    ///
    /// struct Crawler;
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// // This task ignores the request to stop.
    /// services.register(|| Crawler).singleton().task(|_crawler, _stop| std::future::pending());
    /// let app = services.build()?;
    ///
    /// let error = app.run(async {}).grace(Duration::from_millis(10)).await.unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::TimedOut);
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    pub fn grace(mut self, grace: Duration) -> Self {
        self.options.grace = grace.min(LONGEST_WAIT);
        self
    }

    /// Makes the shutdown stop independent background tasks at the same time, and not one after another.
    ///
    /// A service's task still stops before the tasks of the services that it depends on.
    ///
    /// ```
    /// use container::{Container, Stop};
    /// use std::sync::Mutex;
    ///
    /// struct Mailer;
    /// struct Indexer;
    ///
    /// static EVENTS: Mutex<Vec<&str>> = Mutex::new(Vec::new());
    ///
    /// async fn flush_when_asked(stop: Stop) -> anyhow::Result<()> {
    ///     stop.requested().await;
    ///     EVENTS.lock().unwrap().push("asked");
    ///     flush_buffers().await;
    ///     EVENTS.lock().unwrap().push("stopped");
    ///     Ok(())
    /// }
    /// # async fn flush_buffers() {
    /// #     let mut polls = 0;
    /// #     std::future::poll_fn(|cx| {
    /// #         polls += 1;
    /// #         cx.waker().wake_by_ref();
    /// #         if polls > 10 { std::task::Poll::Ready(()) } else { std::task::Poll::Pending }
    /// #     }).await
    /// # }
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// services.register(|| Mailer).singleton().task(|_, stop| flush_when_asked(stop));
    /// services.register(|| Indexer).singleton().task(|_, stop| flush_when_asked(stop));
    /// let app = services.build()?;
    ///
    /// app.run(async {}).stop_concurrently().await?;
    /// assert_eq!(*EVENTS.lock().unwrap(), ["asked", "asked", "stopped", "stopped"]);
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    pub fn stop_concurrently(mut self) -> Self {
        self.options.is_concurrent = true;
        self
    }

    /// Sets a time limit for the last step of the shutdown, which waits for cancelled work to roll back and then runs
    /// the container's dispose hooks. By default that step has no limit.
    ///
    /// If the limit is exceeded, `run` returns [`TimedOut`](crate::ErrorKind::TimedOut). The message names the hook
    /// that was in progress and the hooks that were not run. The result of the interrupted hook is unknown. For
    /// example, a commit may still have reached its database.
    ///
    /// ```
    /// use container::{Container, ErrorKind};
    /// use std::time::Duration;
    ///
    /// struct Database;
    ///
    /// # futures_executor::block_on(async {
    /// let mut services = Container::builder();
    /// // This dispose hook never finishes.
    /// services.register(|| Database).singleton().eager().on_dispose_async(|_| std::future::pending());
    /// let app = services.build()?;
    ///
    /// let error = app.run(async {}).close_within(Duration::from_millis(10)).await.unwrap_err();
    /// assert_eq!(error.kind(), ErrorKind::TimedOut);
    /// assert!(error.to_string().contains("Database"));
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    pub fn close_within(mut self, limit: Duration) -> Self {
        self.options.close_within = Some(limit.min(LONGEST_WAIT));
        self
    }
}

impl Future for Run {
    type Output = Result<()>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Result<()>> {
        if let Some(UnstartedRun { app, until, control }) = self.unstarted.take() {
            self.started = Some(run(app, until, control, self.options).boxed());
        }
        self.started.as_mut().expect("the first poll has started the run").poll_unpin(cx)
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("grace", &self.options.grace).finish_non_exhaustive()
    }
}

/// Does the work of `Container::run`: starts the application, polls its tasks until `until` completes or a task fails,
/// and then shuts the application down.
async fn run(
    app: Container,
    until: BoxFuture<'static, ()>,
    control: Arc<RunControl>,
    options: ShutdownOptions,
) -> Result<()> {
    if !HAS_THREADS {
        return Err(errors::needs_clock());
    }
    let root = &app.root;
    // Record the run before checking that the container is open. A concurrent close freezes the container before it
    // looks for runs. So either the check sees that close, or the close finds this run and stops it.
    let running = Running::begin(root, &control);
    app.lookup().check_open()?;
    let running = running.ok_or_else(errors::already_running)?;
    // If an ancestor is shutting down, its tasks must keep running until this run has ended.
    control.announce_to_ancestors(root);

    let run_and_shut_down = async {
        if running.follows_earlier_run() {
            // The tasks are about to repeat work that the earlier run may have dropped, so let that work roll back
            // first. The wait is short, because a rollback may need one of the tasks.
            let rollbacks = root.owner().wait_for_closing_descendants(TIME_TO_DROP_WORK);
            run_until(rollbacks, sleep(TIME_FOR_EARLIER_ROLLBACKS)).await;
        }
        let mut tasks = Tasks::default();
        // `control.stop` is set by a close of the container, or by the shutdown of an ancestor.
        let signal = run_until(until, control.stop.wait());
        // Even after a panic or a failed start-up, the tasks must be stopped and the dispose hooks must run.
        let caught =
            AssertUnwindSafe(run_tasks_until(&app, &mut tasks, signal)).catch_unwind().await;
        let result = caught.unwrap_or_else(|panic| {
            Err(errors::panicked_in("the start-up, or the future that ends the run", &*panic))
        });
        if let Err(error) = result {
            tasks.failures.push(error);
        }
        Shutdown { root, control: &control, options }.run(tasks).await
    };
    // The rollbacks of cancelled work are background jobs, which may have nobody else to poll them.
    root.background.poll_jobs_during(PollPriority::High, run_and_shut_down).await
}

/// Builds the singletons that are needed at start-up, starts their background tasks, and polls the tasks until
/// `signal` completes or a task fails. If `signal` completes during the start-up, the rest of the start-up is
/// cancelled.
///
/// Returns an error only if the start-up fails. The error of a failed task is stored in `tasks` instead.
async fn run_tasks_until(app: &Container, tasks: &mut Tasks, signal: impl Future) -> Result<()> {
    let mut application = pin!(async {
        let start = async {
            app.build_at_start().await?;
            tasks.start(app).await
        };
        log_long_waits(start, || Blocker::running_constructors(&app.root)).await?;
        poll_fn(|cx| {
            tasks.poll(cx);
            if tasks.failures.is_empty() { Poll::Pending } else { Poll::Ready(Ok(())) }
        })
        .await
    });
    let mut signal = pin!(signal);
    let mut is_first_poll = true;
    poll_fn(|cx| {
        // Normally the signal is polled first. A busy task may use up the runtime's budget for this poll, and the
        // signal would then never be seen.
        let mut is_signalled = false;
        if !is_first_poll {
            is_signalled = signal.as_mut().poll(cx).is_ready();
        }
        if let Poll::Ready(result) = application.as_mut().poll(cx) {
            return Poll::Ready(result);
        }
        // On the first poll the signal comes second, so that the application has begun before the signal's code runs.
        if is_first_poll {
            is_first_poll = false;
            is_signalled = signal.as_mut().poll(cx).is_ready();
        }
        if is_signalled { Poll::Ready(Ok(())) } else { Poll::Pending }
    })
    .await
}
