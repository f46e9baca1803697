//! The program that `build-cost calls` runs under callgrind. It prints the name of each call before measuring it.
//! `build-cost` appends the definition of the constant `REPEATS` to this file.

use std::hint::black_box;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use container::{Builder, Container, Factory, Lazy, Named, Scope, anyhow, bind, locator};

trait Clock: Send + Sync {}
struct SystemClock;
impl Clock for SystemClock {}

struct Pool;
struct Plugin;
struct Note;
struct Report(u32, Arc<Pool>);
struct Delegated(Arc<Pool>);
struct User;
struct Transaction(Arc<Pool>);
struct Table<const N: u8>(Arc<Transaction>, Arc<dyn Clock>);
struct Handler(Arc<User>, Arc<Table<0>>, Arc<Table<1>>, Arc<Table<2>>, Arc<Note>);

/// Returns a builder with the services that the measured calls use. `is_async` makes the transaction async.
fn wiring(is_async: bool) -> Builder {
    let mut services = Container::builder();
    bind!(services, || SystemClock => dyn Clock).singleton();
    services.register(|| Pool).singleton();
    for name in ["csv", "html", "json", "pdf", "xml"] {
        services.register(|| Plugin).singleton().named(name);
    }
    services.register(|| Note);
    services.register_factory(Report);
    services.delegate(|resolver| Ok(Arc::new(Delegated(resolver.resolve()?))));
    services.scope_input::<User>();
    if is_async {
        let begin = async |pool| anyhow::Ok(Transaction(pool));
        services.register_async(begin).scoped().on_dispose_async(async |_| Ok(()));
    } else {
        services.register(Transaction).scoped().on_dispose(|_| Ok(()));
    }
    services.register(Table::<0>).scoped();
    services.register(Table::<1>).scoped();
    services.register(Table::<2>).scoped();
    services.register(Handler);
    services
}

/// Runs `call` repeatedly. callgrind counts only inside this function, and writes one file each time it returns.
#[inline(never)]
#[unsafe(no_mangle)]
fn measured(call: &dyn Fn()) {
    for _ in 0..REPEATS {
        black_box(call)();
    }
}

/// Prints `name`, and has callgrind count `call`. One uncounted call comes first, to build the singletons.
fn measure<R>(name: &str, call: impl Fn() -> container::Result<R>) {
    let call = || drop(black_box(call().unwrap()));
    call();
    println!("{name}");
    measured(&call);
}

/// Returns the result of a future that is ready at its first poll.
fn poll_once<R>(work: impl Future<Output = R>) -> R {
    let Poll::Ready(result) = pin!(work).poll(&mut Context::from_waker(Waker::noop())) else {
        panic!("nothing here waits")
    };
    result
}

fn scope_with_user(app: &Container) -> Scope {
    let scope = app.scope();
    scope.provide(Arc::new(User)).unwrap();
    scope
}

fn main() -> anyhow::Result<()> {
    let app = wiring(false).build()?;
    let async_app = wiring(true).build()?;
    measure("`resolve` of a built singleton", || app.resolve::<dyn Clock>());
    measure("`resolve_async` of one", || poll_once(app.resolve_async::<dyn Clock>()));
    measure("`get` of an `Option` of one", || app.get::<Option<Arc<Pool>>>());
    measure("`resolve_named`", || app.resolve_named::<Plugin>("json"));
    let plugins = app.get::<Named<Plugin>>()?;
    measure("`Named::get`", || plugins.get("json"));
    measure("`resolve_all` of five", || app.resolve_all::<Plugin>());
    let pool = app.get::<Lazy<Pool>>()?;
    let note = app.get::<Lazy<Note>>()?;
    measure("`Lazy::get` of a built singleton", || pool.get());
    measure("`Lazy::get` of a built transient", || note.get());
    measure("a new `Lazy`, and its first `get`", || app.get::<Lazy<Pool>>()?.get());
    locator::install(app.clone())?;
    measure("the locator", locator::resolve::<Pool>);
    locator::with(&async_app, || measure("the locator, overridden", locator::resolve::<Pool>));
    measure("a transient", || app.resolve::<Note>());
    measure("a delegate", || app.resolve::<Delegated>());
    let reports = app.get::<Factory<Report, u32>>()?;
    measure("`Factory::create_with`", || reports.create_with(2026));
    measure("an empty scope", || app.scope().close());
    measure("a request with four scoped services", || {
        scope_with_user(&app).run(|scope| scope.resolve::<Handler>())
    });
    measure("that request, async", || {
        poll_once(scope_with_user(&async_app).run_async(async |scope| scope.resolve_async::<Handler>().await))
    });
    measure("a test that builds 14 services with a mock", || {
        let mut services = wiring(false);
        services.replace::<dyn Clock>(Arc::new(SystemClock));
        services.build().unwrap().resolve::<dyn Clock>()
    });
    Ok(())
}
