//! The life of an application: start up, work, stop the tasks, wait for the scopes, close.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{self, Poll};
use std::time::Duration;

use futures_timer::Delay;
use futures_util::future::{BoxFuture, Either, FutureExt, select};

use super::tasks::Tasks;
use crate::engine::Root;
use crate::error::Result;
use crate::lifetime::Outcome;
use crate::resolve::Container;
use crate::trail::faults;

const DEFAULT_GRACE: Duration = Duration::from_secs(30);
/// Ten years. Much more would overflow the clock.
const LONGEST_GRACE: Duration = Duration::from_secs(10 * 365 * 24 * 60 * 60);

/// Running an application.
impl Container {
    /// [Starts](Self::start) the container, and runs the [tasks](crate::Registration::task) of the
    /// singletons that it builds, until `until` completes or a task fails or panics. Then it:
    ///
    /// 1. stops the tasks one at a time: a dependent before what it depends on, and otherwise the
    ///    last registered first;
    /// 2. waits for the scopes that a [`ScopeFactory`](crate::ScopeFactory) or a web layer opened;
    /// 3. closes the container.
    ///
    /// The container stays open through the first two steps, which share the [grace](Run::grace).
    /// The tasks take turns within this one future, so none may block, or loop without waiting.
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
    /// services.build()?.run(signal).grace(Duration::from_secs(10)).await?;
    /// # anyhow::Ok(()) }).unwrap();
    /// ```
    ///
    /// # Errors
    /// The first thing that went wrong, with the others as its [`failures`](crate::Error::failures).
    /// `TimedOut` names what outlasted the grace. `Duplicate` if the container is running already.
    pub fn run(&self, until: impl Future + Send + 'static) -> Run {
        let until = until.map(drop).boxed();
        Run { unstarted: Some((self.clone(), until)), grace: DEFAULT_GRACE, started: None }
    }
}

/// The future of [`Container::run`].
#[must_use = "the application does not run until this is awaited"]
pub struct Run {
    unstarted: Option<(Container, BoxFuture<'static, ()>)>,
    grace: Duration,
    started: Option<BoxFuture<'static, Result<()>>>,
}

impl Run {
    /// How long the tasks and scopes together may take to end: 30 seconds, unless this is called
    /// before awaiting. What is left then is cancelled, and the container is closed all the same.
    pub fn grace(self, grace: Duration) -> Self {
        Self { grace: grace.min(LONGEST_GRACE), ..self }
    }
}

impl Future for Run {
    type Output = Result<()>;

    fn poll(mut self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<Result<()>> {
        if let Some((app, until)) = self.unstarted.take() {
            self.started = Some(run(app, until, self.grace).boxed());
        }
        self.started.as_mut().expect("it has been started").poll_unpin(task)
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("grace", &self.grace).finish_non_exhaustive()
    }
}

struct Running<'a>(&'a AtomicBool);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.store(false, Ordering::Release);
    }
}

async fn run(app: Container, until: BoxFuture<'static, ()>, grace: Duration) -> Result<()> {
    let root = &*app.root;
    if !root.is_open() {
        return Err(faults::closed());
    }
    if root.is_running.swap(true, Ordering::AcqRel) {
        return Err(faults::already_running());
    }
    let _running = Running(&root.is_running);
    let mut tasks = Tasks::default();
    root.leftovers
        .drive_during(pin!(async {
            let worked = AssertUnwindSafe(work(&app, &mut tasks, until)).catch_unwind().await;
            let worked = worked.unwrap_or_else(|panic| {
                Err(faults::panicked_in("the start-up, or the future that ends the run", &*panic))
            });
            tasks.failures.extend(worked.err());
            wind_down(root, &mut tasks, grace).await;
        }))
        .await;
    app.close_after(tasks.failures).await
}

/// The signal may come at any time, and cancels a start-up that is still waiting for something.
async fn work(app: &Container, tasks: &mut Tasks, until: BoxFuture<'static, ()>) -> Result<()> {
    let work = pin!(async {
        app.build_at_start().await?;
        tasks.start(app).await?;
        tasks.until_failure().await;
        Ok(())
    });
    match select(work, until).await {
        Either::Left((result, _)) => result,
        Either::Right(_) => Ok(()),
    }
}

async fn wind_down(root: &Root, tasks: &mut Tasks, grace: Duration) {
    let in_order = async {
        tasks.stop_in_order(&root.plan).await;
        root.tracked.seal_when_empty().await;
    };
    // The timer has a thread of its own, which is started only if there is something to wait for.
    let deadline = async { Delay::new(grace).await };
    if matches!(select(pin!(in_order), pin!(deadline)).await, Either::Left(_)) {
        return;
    }
    let scopes = root.tracked.seal();
    let cancelled = tasks.cancel(&root.plan);
    scopes.iter().for_each(|(scope, _)| scope.hand_over(Outcome::Dropped));
    tasks.failures.push(faults::out_of_grace(grace, &cancelled, scopes.iter().map(|it| it.1)));
}
