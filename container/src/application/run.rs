//! The life of an application: start up, work, stop the tasks, wait for the scopes, close.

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

const DEFAULT_GRACE: Duration = Duration::from_secs(30);
/// How long a new run waits for the rollbacks of one that was dropped.
const TIME_FOR_EARLIER_ROLLBACKS: Duration = Duration::from_secs(1);
/// Ten years. Much more would overflow the clock.
const LONGEST_WAIT: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

/// Running an application.
impl Container {
    /// [Starts](Self::start) the container, and runs the [tasks](crate::Registration::task) of the
    /// singletons that it builds, dependencies first. That ends when `until` completes, a task fails or
    /// panics, or the container is closed. Then it:
    ///
    /// 1. stops the tasks one at a time: a dependent before what it depends on, and otherwise the
    ///    last registered first. Each outlasts the units of work that use it;
    /// 2. waits for the units of work and requests that are left, and for those of its children;
    /// 3. closes the container.
    ///
    /// A unit of work is a scope in [`Scope::run`](crate::Scope::run) or `run_async`, or one that a
    /// [`ScopeFactory`](crate::ScopeFactory) or a web layer has opened. Other scopes are not waited for.
    ///
    /// The container stays open through the first two steps, which share the [grace](Run::grace).
    /// The tasks take turns within this one future, so none may block.
    /// Dropping the future cancels them, and leaves the container open.
    ///
    /// ```
    /// use container::{Container, Stop};
    /// use std::sync::Arc;
    /// use std::time::Duration;
    ///
    /// struct Worker;
    ///
    /// impl Worker {
    ///     async fn work(self: Arc<Self>, stop: Stop) -> anyhow::Result<()> {
    ///         stop.requested().await;
    ///         Ok(())
    ///     }
    /// }
    ///
    /// # futures_executor::block_on(async {
    /// # let signal = async {};
    /// let mut services = Container::builder();
    /// services.register(|| Worker).singleton().task(Worker::work);
    /// let app = services.build()?;
    /// app.run(signal).grace(Duration::from_secs(10)).await?;
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    /// The first thing that went wrong, with the others as its [`failures`](crate::Error::failures).
    /// `TimedOut` names what outlasted the grace. `Duplicate` if the container is running already.
    /// `Unsupported` in WebAssembly.
    pub fn run(&self, until: impl Future + Send + 'static) -> Run {
        self.run_boxed(Box::pin(async move { _ = until.await }))
    }

    fn run_boxed(&self, until: BoxFuture<'static, ()>) -> Run {
        let control =
            RunControl { opener: thread_context::current_task(), ..RunControl::default() };
        let options =
            ShutdownOptions { grace: DEFAULT_GRACE, is_concurrent: false, close_within: None };
        Run { unstarted: Some((self.clone(), until, Arc::new(control))), options, started: None }
    }
}

/// The future of [`Container::run`]. Its options count only if they are set before it is awaited.
#[must_use = "the application does not run until this is awaited"]
pub struct Run {
    unstarted: Option<(Container, BoxFuture<'static, ()>, Arc<RunControl>)>,
    options: ShutdownOptions,
    started: Option<BoxFuture<'static, Result<()>>>,
}

impl Run {
    /// How long the tasks and units of work together may take to end: 30 seconds unless this is called.
    /// The grace is real time, even on a paused clock.
    ///
    /// When it ends, the tasks that were asked to stop are dropped, and so is all unfinished work. A commit
    /// in progress goes on. Tasks that were not yet asked are asked now. They get a second grace of the same
    /// length, or of 5 seconds if that is less.
    pub fn grace(mut self, grace: Duration) -> Self {
        self.options.grace = grace.min(LONGEST_WAIT);
        self
    }

    /// Asks the tasks that do not depend on each other to stop at the same time.
    pub fn stop_concurrently(mut self) -> Self {
        self.options.is_concurrent = true;
        self
    }

    /// Bounds the last step: the rollbacks of cancelled work, and the container's own hooks. Past the
    /// limit, the error is [`TimedOut`](crate::ErrorKind::TimedOut), and names the hook in progress and
    /// those that were not run. The outcome of a hook in progress is unknown: a commit may still have reached
    /// its database. Without this call there is no limit.
    pub fn close_within(mut self, limit: Duration) -> Self {
        self.options.close_within = Some(limit.min(LONGEST_WAIT));
        self
    }
}

impl Future for Run {
    type Output = Result<()>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Result<()>> {
        if let Some((app, until, control)) = self.unstarted.take() {
            self.started = Some(run(app, until, control, self.options).boxed());
        }
        self.started.as_mut().expect("it has been started").poll_unpin(cx)
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("grace", &self.options.grace).finish_non_exhaustive()
    }
}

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
    // In this order, a close that races with it is either seen here, or sees it.
    let running = Running::begin(root, &control);
    app.lookup().check_open()?;
    let running = running.ok_or_else(errors::already_running)?;
    control.announce_to_ancestors(root);
    let whole = async {
        if running.follows_earlier_run() {
            // The tasks are about to do again what a dropped run's tasks were doing, so those roll back first.
            // The wait is short, because a rollback may need one of the tasks.
            run_until(
                root.owner().wait_for_closing_descendants(TIME_TO_DROP_WORK),
                sleep(TIME_FOR_EARLIER_ROLLBACKS),
            )
            .await;
        }
        let (mut tasks, signal) = (Tasks::default(), run_until(until, control.stop.wait()));
        let worked = AssertUnwindSafe(work(&app, &mut tasks, signal)).catch_unwind().await;
        let worked = worked.unwrap_or_else(|panic| {
            Err(errors::panicked_in("the start-up, or the future that ends the run", &*panic))
        });
        tasks.failures.extend(worked.err());
        Shutdown { root, control: &control, options }.run(tasks).await
    };
    root.background.poll_jobs_during(PollPriority::High, whole).await
}

/// The signal may come at any time, and cancels a start-up that is still waiting for something.
async fn work(app: &Container, tasks: &mut Tasks, signal: impl Future) -> Result<()> {
    let mut work = pin!(async {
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
    let (mut signal, mut has_begun) = (pin!(signal), false);
    poll_fn(|cx| {
        // The signal goes first, since a busy task may leave nothing of a runtime's budget for it. But
        // the application begins before the signal is looked at.
        let mut is_signalled = has_begun && signal.as_mut().poll(cx).is_ready();
        let worked = work.as_mut().poll(cx);
        if !std::mem::replace(&mut has_begun, true) && worked.is_pending() {
            is_signalled = signal.as_mut().poll(cx).is_ready();
        }
        if is_signalled && worked.is_pending() { Poll::Ready(Ok(())) } else { worked }
    })
    .await
}
