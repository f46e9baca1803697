//! Checks of the library in a module that has no imports, and so no threads and no clock. A failed check ends
//! the program. The checks that need JavaScript are in `../browser`.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};

use anyhow::Result;
use container::{Container, ErrorKind, Factory, Lazy, Named, Outcome, ScopeFactory, Stop, locator};
use futures_util::FutureExt;
use futures_util::future::join;
use plugin_csv as _;
use plugin_host::Format;

fn main() -> Result<()> {
    mocks_handles_and_the_locator_work()?;
    types_register_themselves_and_get_stubs()?;
    callers_share_an_async_constructor_and_a_sync_caller_is_refused()?;
    cancelled_work_that_nobody_polls_is_rolled_back()?;
    a_wait_that_could_never_end_is_a_cycle()?;
    a_task_given_a_lazy_waits_for_the_constructor_without_spinning()?;
    an_endless_recursion_does_not_overflow()?;
    run_is_refused_and_the_hint_works()
}

/// Polls `work` until it completes. Panics after 100,000 polls, because the module has no clock for a
/// timeout.
fn block_on<R>(work: impl Future<Output = R>) -> R {
    let mut work = pin!(work);
    let mut cx = Context::from_waker(Waker::noop());
    for _ in 0..100_000 {
        if let Poll::Ready(output) = work.as_mut().poll(&mut cx) {
            return output;
        }
    }
    panic!("the future never completed");
}

/// Wakes the current task and returns `Pending` once, and completes on the next poll.
async fn yield_once() {
    let mut is_ready = false;
    let poll = poll_fn(|cx| {
        cx.waker().wake_by_ref();
        if std::mem::replace(&mut is_ready, true) { Poll::Ready(()) } else { Poll::Pending }
    });
    poll.await;
}

/// Returns the kind of the error in `result`, or `None` if `result` is `Ok`.
fn kind<T>(result: container::Result<T>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

fn mocks_handles_and_the_locator_work() -> Result<()> {
    let mut services = Container::builder();
    services.register(|| 1_u8).singleton();
    services.register(|| 'a').named("first");
    services.register_factory(|times: u32, base: &u8| times * u32::from(*base));
    services.replace(Arc::new(7_u8));
    let app = services.build()?;
    assert_eq!(*app.get::<Lazy<u8>>()?.get()?, 7);
    assert_eq!(*app.get::<Named<char>>()?.get("first")?, 'a');
    assert_eq!(*app.get::<Factory<u32, u32>>()?.create_with(2)?, 14);
    assert_eq!(kind(app.resolve::<String>()), Some(ErrorKind::Missing));
    locator::install(app)?;
    assert_eq!(*locator::resolve::<u8>()?, 7);
    Ok(())
}

fn types_register_themselves_and_get_stubs() -> Result<()> {
    let mut services = Container::builder();
    services.register_auto();
    let formats = services.build()?.resolve_all::<dyn Format>()?;
    assert_eq!(formats.len(), 3);

    let mut services = Container::builder();
    services.register(|_: Arc<dyn Format>| 1_u8);
    services.stub_missing();
    let app = services.build()?;
    assert_eq!(*app.resolve::<u8>()?, 1);
    Ok(())
}

fn callers_share_an_async_constructor_and_a_sync_caller_is_refused() -> Result<()> {
    let mut services = Container::builder();
    services.register_async(|| yield_once().map(|()| anyhow::Ok(5_u8))).singleton();
    let app = services.build()?;
    // `join` polls the first caller until the constructor yields. This second caller therefore runs
    // while the construction is in progress.
    let second = async {
        assert_eq!(kind(app.resolve::<u8>()), Some(ErrorKind::AsyncRequired));
        app.resolve_async::<u8>().await
    };
    let (first, second) = block_on(join(app.resolve_async::<u8>(), second));
    assert!(Arc::ptr_eq(&first?, &second?));
    Ok(())
}

fn cancelled_work_that_nobody_polls_is_rolled_back() -> Result<()> {
    let outcomes = Arc::new(Mutex::new(Vec::new()));
    let log = outcomes.clone();
    let mut services = Container::builder();
    services.register(|| 1_u8).scoped().on_dispose_async_with(move |_, outcome| {
        log.lock().unwrap().push(outcome);
        yield_once().map(Ok)
    });
    let app = services.build()?;
    let units = app.get::<ScopeFactory<u8>>()?;
    block_on(units.run_async(async |_| anyhow::Ok(())))?;

    let outer = app.scope();
    let inner = outer.scope();
    inner.resolve::<u8>()?;
    // The work in the inner scope is polled once and then never again. The work in the outer scope is
    // dropped after its first poll, which cancels both scopes.
    let mut forgotten = Box::pin(inner.run_async(|_| pending::<Result<()>>()));
    assert!((&mut forgotten).now_or_never().is_none());
    assert!(outer.run_async(|_| pending::<Result<()>>()).now_or_never().is_none());
    block_on(app.close_async())?;
    assert_eq!(*outcomes.lock().unwrap(), [Outcome::Success, Outcome::Dropped]);
    Ok(())
}

fn a_wait_that_could_never_end_is_a_cycle() -> Result<()> {
    let mut services = Container::builder();
    services.try_register(|itself: Lazy<u8>| itself.get().map(|number| *number)).singleton();
    assert_eq!(kind(services.build()?.resolve::<u8>()), Some(ErrorKind::Cycle));
    Ok(())
}

/// A waker that records whether it has been woken.
#[derive(Default)]
struct WakeFlag(AtomicBool);

impl Wake for WakeFlag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

fn a_task_given_a_lazy_waits_for_the_constructor_without_spinning() -> Result<()> {
    let given = Arc::new(Mutex::new(None));
    let may_return = Stop::new();
    let give_away = {
        let given = given.clone();
        let may_return = may_return.clone();
        move |itself: Lazy<u8>| {
            *given.lock().unwrap() = Some(itself);
            may_return.requested().map(|()| anyhow::Ok(7_u8))
        }
    };
    let mut services = Container::builder();
    services.register_async(give_away).singleton();
    let app = services.build()?;
    let mut building = Box::pin(app.resolve_async::<u8>());
    assert!((&mut building).now_or_never().is_none());

    // A future that woke itself would keep a browser's timers from firing.
    let lazy = given.lock().unwrap().take().unwrap();
    let mut waiting = pin!(lazy.get_async());
    let was_woken = Arc::new(WakeFlag::default());
    let waker = Waker::from(was_woken.clone());
    assert!(waiting.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    assert!(!was_woken.0.load(Ordering::Relaxed));

    may_return.request();
    block_on(building)?;
    assert!(was_woken.0.load(Ordering::Relaxed));
    assert_eq!(*block_on(waiting)?, 7);
    Ok(())
}

fn an_endless_recursion_does_not_overflow() -> Result<()> {
    let mut services = Container::builder();
    services.try_register_factory(|depth: u32, deeper: Factory<u8, u32>| {
        deeper.create_with(depth + 1).map(|number| *number)
    });
    let app = services.build()?;
    assert_eq!(kind(app.get::<Factory<u8, u32>>()?.create_with(0)), Some(ErrorKind::TooDeep));
    Ok(())
}

fn run_is_refused_and_the_hint_works() -> Result<()> {
    let mut services = Container::builder();
    services.register_async(async || anyhow::Ok(5_u8)).singleton();
    let app = services.build()?;
    if cfg!(target_family = "wasm") {
        assert_eq!(kind(block_on(app.run(async {}))), Some(ErrorKind::Unsupported));
    }
    block_on(app.start())?;
    assert_eq!(*app.resolve::<u8>()?, 5);
    Ok(block_on(app.close_async())?)
}
