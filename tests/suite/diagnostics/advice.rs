//! What is often a slip and sometimes meant.

use container::Stop;

use crate::prelude::*;

trait Reader: Send + Sync {}
trait Writer: Send + Sync {}
struct Disk;
struct Mock;
impl Reader for Disk {}
impl Writer for Disk {}
impl Reader for Mock {}
impl Writer for Mock {}

/// It must not fail a strict build, and a container must give what its builder gave.
fn advice(wire: impl FnOnce(&mut Builder)) -> Vec<String> {
    let mut services = wired(wire);
    services.strict();
    let given = services.graph().advice().to_vec();
    assert_eq!(services.build().unwrap().graph().advice(), given);
    for advice in &given {
        let place = format!("advice.rs:{}", advice.location.line());
        says(&advice.to_string(), &[&place, "help: ", &advice.fix]);
    }
    given.iter().map(ToString::to_string).collect()
}

#[track_caller]
fn advises(parts: &[&str], wire: impl FnOnce(&mut Builder)) {
    let given = advice(wire);
    assert_eq!(given.len(), 1, "{given:#?}");
    says(&given[0], parts);
}

#[track_caller]
fn is_silent(wire: impl FnOnce(&mut Builder)) {
    assert_eq!(advice(wire), [""; 0]);
}

async fn idle<T>(_: Arc<T>, _: Stop) -> anyhow::Result<()> {
    Ok(())
}

#[test]
fn registering_a_singleton_once_for_each_trait_gets_advice() {
    advises(&["Disk", "second instance", ".implements"], |s| {
        s.register(|| Disk).implements::<dyn Reader>(|it| it).singleton();
        s.register(|| Disk).implements::<dyn Writer>(|it| it).singleton();
    });
    is_silent(|s| {
        s.register(|| Disk).implements::<dyn Reader>(|it| it).singleton().named("replica");
        s.register(|| Disk).implements::<dyn Writer>(|it| it).singleton().named("primary");
        s.register(|| Mock).implements::<dyn Reader>(|it| it);
        s.register(|| Mock).implements::<dyn Writer>(|it| it);
    });
}

#[test]
fn a_module_that_is_called_repeatedly_gets_advice() {
    fn module(s: &mut Builder) {
        s.register(|| Disk).implements::<dyn Reader>(|it| it).singleton();
    }
    advises(&["Disk", "again", "once"], |s| (0..3).for_each(|_| module(s)));
    is_silent(module);
}

#[test]
fn a_line_that_registers_different_things_gets_no_advice() {
    fn helper(s: &mut Builder, make: impl Fn() -> u16 + Send + Sync + 'static) {
        s.register(make);
    }
    is_silent(|s| {
        for (number, name) in [(1_u8, "one"), (2, "two")] {
            s.register(move || number).singleton();
            s.register(|| Disk).named(name);
            s.register(|_: Arc<Disk>| Mock).using::<Disk>(name);
        }
        helper(s, || 1);
        helper(s, || 2);
    });
}

#[test]
fn a_partial_mock_that_leaves_the_real_task_running_gets_advice() {
    let wire = |s: &mut Builder| {
        let disk = s.register(|| Disk).singleton().task(idle);
        disk.implements::<dyn Reader>(|it| it).implements::<dyn Writer>(|it| it);
        s.replace::<dyn Reader>(Arc::new(Mock));
    };
    advises(&["Disk", "dyn Reader", "task still runs", "dyn Writer", ".remove::<Disk>()"], wire);
    is_silent(|s| {
        wire(s);
        s.replace::<dyn Writer>(Arc::new(Mock));
    });
}

#[test]
fn an_unused_service_gets_advice_once_any_service_is_required() {
    let wire = |s: &mut Builder| {
        s.register(|_: Lazy<A>| B);
        s.register(|| A);
        s.register(|| Disk).implements::<dyn Reader>(|it| it);
        s.register(|_: Arc<u8>| Mock).singleton().task(idle);
        s.register(|| 1_u8);
        s.register(|_: Arc<u16>| 1_u32).singleton().eager();
        s.register(|| 1_u16);
        s.decorate(|it: Arc<B>, _: Arc<u64>| it);
        s.register(|| 1_u64);
        s.register(|| 'a').named("a");
        s.register(|| 'b').named("b");
        s.select::<char>("a");
    };
    is_silent(wire);
    advises(&["Disk", "needed by nothing", ".require::<dyn Reader>()"], |s| {
        wire(s);
        s.require::<B>();
    });
    is_silent(|s| {
        wire(s);
        s.require::<B>();
        s.delegate::<String>(|it| Ok(it.resolve::<dyn Reader>().map(|_| Arc::default())?));
        s.require::<String>();
    });
}

#[test]
fn a_server_that_would_stop_after_a_task_that_its_requests_use_gets_advice() {
    struct Server(#[expect(dead_code, reason = "it marks a server")] ScopeFactory);
    struct Mailer;
    let server = |s: &mut Builder| _ = s.register(Server).singleton().task(idle);
    let mailer = |s: &mut Builder| _ = s.register(|| Mailer).singleton().task(idle);
    let used = |s: &mut Builder| _ = s.register(|_: Arc<Mailer>| A).scoped();
    advises(&["Server", "after the task of Mailer", "register Server after Mailer"], |s| {
        _ = (server(s), mailer(s), used(s))
    });
    is_silent(|s| _ = (mailer(s), server(s), used(s)));
    // No scoped service uses it, so it may be a readiness task.
    is_silent(|s| _ = (server(s), mailer(s)));
}
