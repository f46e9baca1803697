//! Advice on wirings that are often a mistake but are sometimes intended. These tests check when
//! advice is given and what it says.

use crate::prelude::*;
use crate::support::advice::{Reader, Writer, idle};

/// A real service that implements both `Reader` and `Writer`.
struct Disk;

/// A mock that can replace `Disk` as a `Reader` or as a `Writer`.
struct Mock;
impl Reader for Disk {}
impl Writer for Disk {}
impl Reader for Mock {}
impl Writer for Mock {}

/// Returns the text of each piece of advice on a wiring.
///
/// Also asserts that the wiring builds under `strict()`, that the container gives the same advice
/// as its builder, and that each text has a source location and a fix.
fn advice(wire: impl FnOnce(&mut Builder)) -> Vec<String> {
    let mut services = wired(wire);
    services.strict();
    let given = services.graph().advice().to_vec();
    assert_eq!(services.build().unwrap().graph().advice(), given);
    for advice in &given {
        let location = format!("advice.rs:{}", advice.location.line());
        says(&advice.to_string(), &[&location, "help: ", &advice.fix]);
    }
    given.iter().map(ToString::to_string).collect()
}

/// Asserts that a wiring gets exactly one piece of advice, whose text contains `parts` in order.
#[track_caller]
fn assert_advice(parts: &[&str], wire: impl FnOnce(&mut Builder)) {
    let given = advice(wire);
    assert_eq!(given.len(), 1, "{given:#?}");
    says(&given[0], parts);
}

/// Asserts that a wiring gets no advice.
#[track_caller]
fn assert_no_advice(wire: impl FnOnce(&mut Builder)) {
    assert_eq!(advice(wire), [""; 0]);
}

#[test]
fn registering_a_singleton_once_for_each_trait_gets_advice() {
    assert_advice(&["Disk", "second instance", ".implements"], |s| {
        s.register(|| Disk).implements::<dyn Reader>(|it| it).singleton();
        s.register(|| Disk).implements::<dyn Writer>(|it| it).singleton();
    });
    assert_no_advice(|s| {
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
    assert_advice(&["Disk", "again", "once"], |s| {
        for _ in 0..3 {
            module(s);
        }
    });
    assert_no_advice(module);
}

#[test]
fn a_line_that_registers_different_things_gets_no_advice() {
    fn helper(s: &mut Builder, make: impl Fn() -> u16 + Send + Sync + 'static) {
        s.register(make);
    }
    assert_no_advice(|s| {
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
    assert_advice(
        &["Disk", "dyn Reader", "task still runs", "dyn Writer", ".remove::<Disk>()"],
        wire,
    );
    assert_no_advice(|s| {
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
        s.decorate(|inner: Arc<B>, _: Arc<u64>| inner);
        s.register(|| 1_u64);
        s.register(|| 'a').named("a");
        s.register(|| 'b').named("b");
        s.select::<char>("a");
    };
    assert_no_advice(wire);
    assert_advice(&["Disk", "needed by nothing", ".require::<dyn Reader>()"], |s| {
        wire(s);
        s.require::<B>();
    });
    assert_no_advice(|s| {
        wire(s);
        s.require::<B>();
        s.delegate::<String>(|resolver| {
            Ok(resolver.resolve::<dyn Reader>().map(|_| Arc::default())?)
        });
        s.require::<String>();
    });
}

#[test]
fn a_server_that_would_stop_after_a_task_that_its_requests_use_gets_advice() {
    struct Server(
        #[expect(dead_code, reason = "a service with this field counts as a server")] ScopeFactory,
    );
    struct Mailer;
    let server = |s: &mut Builder| _ = s.register(Server).singleton().task(idle);
    let mailer = |s: &mut Builder| _ = s.register(|| Mailer).singleton().task(idle);
    let request_handler = |s: &mut Builder| _ = s.register(|_: Arc<Mailer>| A).scoped();
    assert_advice(&["Server", "after the task of Mailer", "register Server after Mailer"], |s| {
        server(s);
        mailer(s);
        request_handler(s);
    });
    assert_no_advice(|s| {
        mailer(s);
        server(s);
        request_handler(s);
    });
    // No scoped service uses the mailer here, so its task may be a readiness task, which is meant
    // to stop before the server.
    assert_no_advice(|s| {
        server(s);
        mailer(s);
    });
}
