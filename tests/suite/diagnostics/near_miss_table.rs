//! Tests every form of dependency against every kind of near miss, alone and beside a correct
//! registration. A near miss is a registration that almost matches a dependency.

use std::pin::Pin;

use container::axum::Inject;
use container::graph::{Form, Graph};
use container::{Dependency, Registration, Service};

use crate::prelude::*;
use crate::support::hints::needs;

/// The service that every dependency in the table asks for.
trait Plugin: Send + Sync {}

/// The implementation of `Plugin` that the table registers, correctly or as a near miss.
struct Csv;
impl Plugin for Csv {}

fn shared() -> Arc<dyn Plugin> {
    Arc::new(Csv)
}

/// How many services a dependency receives.
#[derive(Clone, Copy, PartialEq)]
enum Takes {
    ExactlyOne,
    AtMostOne,
    All,
    AllNamed,
}

/// One form of dependency on `dyn Plugin`.
struct Consumer {
    label: &'static str,
    register: fn(&mut Builder),
    takes: Takes,
    /// The name and argument that a registration must have in order to match the dependency.
    spec: Spec,
}

/// The name of a registration, and whether it takes a run-time argument of type `u64`.
#[derive(Clone, Copy)]
struct Spec {
    name: Option<&'static str>,
    takes_argument: bool,
}

const PLAIN: Spec = Spec { name: None, takes_argument: false };
const NAMED: Spec = Spec { name: Some("export"), ..PLAIN };
const FACTORY: Spec = Spec { takes_argument: true, ..PLAIN };
const NAMED_FACTORY: Spec = Spec { takes_argument: true, ..NAMED };

/// Returns every form of dependency on `dyn Plugin` that the tests cover.
fn consumers() -> Vec<Consumer> {
    fn parameter<D: Dependency>(takes: Takes, spec: Spec) -> Consumer {
        let register = |services: &mut Builder| _ = needs::<D>(services);
        Consumer { label: std::any::type_name::<D>(), register, takes, spec }
    }
    fn using<D: Dependency>(takes: Takes, spec: Spec) -> Consumer {
        let register = |services: &mut Builder| _ = needs::<D>(services).using_at(0, "export");
        Consumer { register, ..parameter::<D>(takes, spec) }
    }
    fn decorator<D: Dependency>(takes: Takes, spec: Spec) -> Consumer {
        let register = |services: &mut Builder| {
            services.register(|| C);
            services.decorate(|inner: Arc<C>, _: D| inner);
        };
        Consumer { register, ..parameter::<D>(takes, spec) }
    }
    use Takes::*;
    vec![
        parameter::<Arc<dyn Plugin>>(ExactlyOne, PLAIN),
        parameter::<Lazy<dyn Plugin>>(ExactlyOne, PLAIN),
        parameter::<Factory<dyn Plugin>>(ExactlyOne, PLAIN),
        parameter::<Factory<dyn Plugin, u64>>(ExactlyOne, FACTORY),
        parameter::<ScopeFactory<dyn Plugin>>(ExactlyOne, PLAIN),
        using::<Arc<dyn Plugin>>(ExactlyOne, NAMED),
        using::<Factory<dyn Plugin, u64>>(ExactlyOne, NAMED_FACTORY),
        decorator::<Arc<dyn Plugin>>(ExactlyOne, PLAIN),
        Consumer {
            label: "&T",
            register: |services| _ = services.register(|_: &(dyn Plugin + 'static)| C),
            takes: ExactlyOne,
            spec: PLAIN,
        },
        Consumer {
            label: "require_named",
            register: |services| services.require_named::<dyn Plugin>("export"),
            takes: ExactlyOne,
            spec: NAMED,
        },
        parameter::<Option<Arc<dyn Plugin>>>(AtMostOne, PLAIN),
        parameter::<Option<Lazy<dyn Plugin>>>(AtMostOne, PLAIN),
        parameter::<Option<Factory<dyn Plugin>>>(AtMostOne, PLAIN),
        parameter::<Option<Factory<dyn Plugin, u64>>>(AtMostOne, FACTORY),
        parameter::<Option<ScopeFactory<dyn Plugin>>>(AtMostOne, PLAIN),
        using::<Option<Arc<dyn Plugin>>>(AtMostOne, NAMED),
        using::<Option<Lazy<dyn Plugin>>>(AtMostOne, NAMED),
        decorator::<Option<Arc<dyn Plugin>>>(AtMostOne, PLAIN),
        Consumer {
            label: "Option<Inject>",
            register: |services| _ = services.handler(async |_: Option<Inject<dyn Plugin>>| ()),
            takes: AtMostOne,
            spec: PLAIN,
        },
        parameter::<Vec<Arc<dyn Plugin>>>(All, PLAIN),
        parameter::<Vec<Lazy<dyn Plugin>>>(All, PLAIN),
        parameter::<Vec<Factory<dyn Plugin>>>(All, PLAIN),
        parameter::<Vec<Factory<dyn Plugin, u64>>>(All, FACTORY),
        parameter::<Vec<ScopeFactory<dyn Plugin>>>(All, PLAIN),
        decorator::<Vec<Arc<dyn Plugin>>>(All, PLAIN),
        parameter::<Named<dyn Plugin>>(AllNamed, NAMED),
        parameter::<Named<dyn Plugin, u64>>(AllNamed, NAMED_FACTORY),
        decorator::<Named<dyn Plugin>>(AllNamed, NAMED),
    ]
}

/// Gives a registration the name in `spec`, if `spec` has a name.
fn with_name<T: ?Sized + Service>(
    registration: Registration<'_, T>,
    spec: Spec,
) -> Registration<'_, T> {
    match spec.name {
        Some(name) => registration.named(name),
        None => registration,
    }
}

/// Registers `make` with the name and the argument of `spec`.
fn provide<T: Service>(services: &mut Builder, spec: Spec, make: fn() -> T) -> Registration<'_, T> {
    if spec.takes_argument {
        with_name(services.register_factory(move |_: u64| make()), spec)
    } else {
        with_name(services.register(make), spec)
    }
}

/// Registers a `dyn Plugin` that matches `spec` exactly.
fn correct(services: &mut Builder, spec: Spec) -> Registration<'_, Csv> {
    provide(services, spec, || Csv).implements::<dyn Plugin>(|it| it)
}

/// A kind of registration that almost matches a dependency, with the expected hint and its fix.
struct Mistake {
    register: fn(&mut Builder, Spec),
    /// Text that the problem, warning or advice for this mistake must contain.
    hint: &'static str,
    /// Registers the service as the hint says.
    fix: fn(&mut Builder, Spec),
    applies_to: fn(&Consumer) -> bool,
}

/// Returns every kind of near miss that the tests cover.
fn mistakes() -> Vec<Mistake> {
    type BoxedFuture = Pin<Box<dyn Future<Output = Arc<dyn Plugin>> + Send + Sync>>;
    let register_correctly: fn(&mut Builder, Spec) = |services, spec| _ = correct(services, spec);
    let flatten: fn(&mut Builder, Spec) =
        |services, spec| _ = provide(services, spec, shared).flatten();
    let try_register: fn(&mut Builder, Spec) = |services, spec| {
        let registration = if spec.takes_argument {
            services.try_register_factory(|_: u64| anyhow::Ok(shared()))
        } else {
            services.try_register(|| anyhow::Ok(shared()))
        };
        with_name(registration.flatten(), spec);
    };
    let register_async: fn(&mut Builder, Spec) = |services, spec| {
        let registration = if spec.takes_argument {
            services.register_async_factory(|_: u64| async { anyhow::Ok(shared()) })
        } else {
            services.register_async(|| async { anyhow::Ok(shared()) })
        };
        with_name(registration.flatten(), spec);
    };
    let for_all = |register, hint, fix| Mistake { register, hint, fix, applies_to: |_| true };
    let uses_a_name: fn(&Consumer) -> bool =
        |consumer| consumer.spec.name.is_some() && consumer.takes != Takes::AllNamed;
    vec![
        for_all(|s, spec| _ = provide(s, spec, shared), "add .flatten()", flatten),
        for_all(
            |s, spec| _ = provide(s, spec, || Arc::new(shared())),
            "add .flatten().flatten()",
            |s, spec| _ = provide(s, spec, || Arc::new(shared())).flatten().flatten(),
        ),
        for_all(
            |s, spec| _ = provide(s, spec, || Box::new(Csv) as Box<dyn Plugin>),
            "return an Arc and add .flatten()",
            flatten,
        ),
        for_all(
            |s, spec| _ = provide(s, spec, || Some(shared())),
            "is an Option: register the value on its own as dyn Plugin",
            flatten,
        ),
        for_all(
            |s, spec| _ = provide(s, spec, || vec![shared()]),
            "each member on its own as dyn Plugin",
            flatten,
        ),
        for_all(
            |s, spec| _ = provide(s, spec, || anyhow::Ok(shared())),
            "with try_register",
            try_register,
        ),
        for_all(
            |s, spec| _ = provide(s, spec, || anyhow::Ok(shared())).on_create(|_| Ok(())),
            "with try_register",
            try_register,
        ),
        for_all(
            |s, spec| _ = provide(s, spec, || async { shared() }),
            "with register_async",
            register_async,
        ),
        for_all(
            |s, spec| _ = provide(s, spec, || Box::pin(async { shared() })),
            "with register_async",
            register_async,
        ),
        for_all(
            |s, spec| _ = provide(s, spec, || std::future::ready(shared())),
            "with register_async",
            register_async,
        ),
        for_all(
            |s, spec| _ = provide(s, spec, || Box::pin(async { shared() }) as BoxedFuture),
            "with register_async",
            register_async,
        ),
        for_all(
            |s, spec| _ = provide(s, spec, || Csv).implements::<dyn Plugin + Send + Sync>(|it| it),
            "register it as dyn Plugin",
            register_correctly,
        ),
        for_all(
            |s, spec| _ = provide(s, spec, || Arc::new(Csv) as Arc<dyn Plugin + Send>),
            "add .flatten(); write its type as dyn Plugin",
            flatten,
        ),
        Mistake {
            register: |s, spec| _ = correct(s, Spec { takes_argument: true, ..spec }),
            hint: "register it without the argument",
            fix: register_correctly,
            applies_to: |consumer| !consumer.spec.takes_argument,
        },
        Mistake {
            register: |s, spec| _ = correct(s, Spec { takes_argument: false, ..spec }),
            hint: "use register_factory",
            fix: register_correctly,
            applies_to: |consumer| consumer.spec.takes_argument,
        },
        Mistake {
            register: |s, spec| {
                with_name(s.register_factory(|_: u32| Csv), spec).implements::<dyn Plugin>(|it| it);
            },
            hint: "change its argument to u64",
            fix: register_correctly,
            applies_to: |consumer| consumer.spec.takes_argument,
        },
        Mistake {
            register: |s, spec| _ = correct(s, Spec { name: None, ..spec }),
            hint: "has no name: add .named(name)",
            fix: register_correctly,
            applies_to: |consumer| consumer.takes == Takes::AllNamed,
        },
        Mistake {
            register: |s, spec| _ = correct(s, Spec { name: Some("exprot"), ..spec }),
            hint: "did you mean \"exprot\"?",
            fix: register_correctly,
            applies_to: uses_a_name,
        },
        Mistake {
            register: |s, spec| _ = provide(s, spec, || Csv),
            hint: "is one, add .implements::<dyn Plugin>(|it| it)",
            fix: register_correctly,
            applies_to: uses_a_name,
        },
    ]
}

/// Returns the text of every problem, warning and piece of advice.
fn reports(graph: &Graph) -> Vec<String> {
    let errors = graph.problems().iter().chain(graph.warnings()).map(ToString::to_string);
    errors.chain(graph.advice().iter().map(ToString::to_string)).collect()
}

/// Returns the number of services that the only consumer of a wiring receives.
fn received(graph: &Graph) -> usize {
    let injected = graph.edges().iter().filter(|edge| edge.form != Form::Decorated).count();
    injected + graph.nodes().iter().filter(|node| node.is_required).count()
}

/// Checks that a mistake is reported exactly once, and that its fix leaves the consumer with
/// `expected` services and no report. `beside` adds the rest of the wiring.
fn check(consumer: &Consumer, mistake: &Mistake, beside: impl Fn(&mut Builder), expected: usize) {
    let graph_with = |provider: fn(&mut Builder, Spec)| {
        let mut services = wired(consumer.register);
        beside(&mut services);
        provider(&mut services, consumer.spec);
        services.graph()
    };
    let case = format!("{} with the hint {:?}", consumer.label, mistake.hint);

    let broken = graph_with(mistake.register);
    let with_hint = reports(&broken).into_iter().filter(|text| text.contains(mistake.hint)).count();
    if consumer.takes == Takes::ExactlyOne {
        let [problem] = broken.problems() else { panic!("{case}: {:#?}", reports(&broken)) };
        assert_eq!(problem.kind(), Missing, "{case}");
        says(&problem.to_string(), &["help: ", mistake.hint]);
    } else {
        assert!(broken.problems().is_empty(), "{case}: {:#?}", broken.problems());
        assert_eq!([reports(&broken).len(), with_hint], [1, 1], "{case}: {:#?}", reports(&broken));
    }

    let fixed = graph_with(mistake.fix);
    assert_eq!(reports(&fixed), [""; 0], "{case}");
    assert_eq!(received(&fixed), expected, "{case}");
}

/// Calls `test` with each form of dependency and each near miss that applies to that form.
fn for_each_case(test: impl Fn(&Consumer, &Mistake)) {
    for consumer in consumers() {
        for mistake in mistakes() {
            if (mistake.applies_to)(&consumer) {
                test(&consumer, &mistake);
            }
        }
    }
}

#[test]
fn a_near_miss_alone_is_reported_with_its_fix() {
    for_each_case(|consumer, mistake| check(consumer, mistake, |_| {}, 1));
}

#[test]
fn a_near_miss_beside_a_correct_registration_is_reported_with_its_fix() {
    for_each_case(|consumer, mistake| match consumer.takes {
        Takes::ExactlyOne => {}
        Takes::AtMostOne => {
            check(consumer, mistake, |s| _ = correct(s, consumer.spec).if_absent(), 1)
        }
        Takes::All | Takes::AllNamed => {
            let other = Spec { name: Some("other"), ..consumer.spec };
            check(consumer, mistake, |s| _ = correct(s, other), 2);
        }
    });
}

#[test]
fn a_satisfied_option_still_gets_a_report_on_a_near_miss() {
    for_each_case(|consumer, mistake| {
        if consumer.takes != Takes::AtMostOne {
            return;
        }
        let mut services = wired(consumer.register);
        correct(&mut services, consumer.spec);
        (mistake.register)(&mut services, consumer.spec);
        let reports = reports(&services.graph());
        let has_hint = reports.iter().any(|text| text.contains(mistake.hint));
        // Services of unrelated types often share a name such as "primary", so that is no sign of a
        // mistake here.
        let is_only_same_name = mistake.hint.contains(".implements");
        assert_eq!(
            has_hint, !is_only_same_name,
            "{}, {}: {reports:#?}",
            consumer.label, mistake.hint
        );
    });
}

#[test]
fn a_satisfied_required_dependency_builds_beside_a_near_miss() {
    for_each_case(|consumer, mistake| {
        if consumer.takes == Takes::ExactlyOne {
            let mut services = wired(consumer.register);
            correct(&mut services, consumer.spec);
            (mistake.register)(&mut services, consumer.spec);
            assert_eq!(received(&services.build().unwrap().graph()), 1, "{}", consumer.label);
        }
    });
}

#[test]
fn correct_wirings_get_no_report() {
    for consumer in consumers() {
        let mut services = wired(consumer.register);
        if consumer.takes != Takes::ExactlyOne {
            assert_eq!(reports(&services.graph()), [""; 0], "{} with nothing", consumer.label);
        }
        correct(&mut services, consumer.spec);
        assert_eq!(reports(&services.graph()), [""; 0], "{}", consumer.label);
    }
}
