//! Advice on near misses, which are registrations that almost match a dependency. These tests check
//! when the advice is given, when it is withheld, and that following it fixes the wiring.

use std::sync::Mutex;

use container::{Registration, cloning};

use crate::prelude::*;
use crate::support::hints::needs;

/// A service trait with two implementations, `Open` and `Save`.
trait Command: Send + Sync {}

struct Open;
struct Save;
impl Command for Open {}
impl Command for Save {}

/// A concrete service that implements no trait.
struct Pool;

/// Registers `Open` as a `dyn Command`.
fn open(services: &mut Builder) -> Registration<'_, Open> {
    services.register(|| Open).implements::<dyn Command>(|it| it)
}

/// Returns the advice on a wiring, which must also build under `strict()`.
#[track_caller]
fn advice(wire: impl FnOnce(&mut Builder)) -> Vec<String> {
    let mut services = wired(wire);
    services.strict();
    services.build().unwrap().graph().advice().iter().map(ToString::to_string).collect()
}

/// Asserts that a wiring gets exactly one piece of advice, and returns its text.
#[track_caller]
fn only_advice(wire: impl FnOnce(&mut Builder)) -> String {
    let mut advice = advice(wire);
    assert_eq!(advice.len(), 1, "{advice:#?}");
    advice.remove(0)
}

/// Asserts that a wiring gets no advice.
#[track_caller]
fn assert_no_advice(wire: impl FnOnce(&mut Builder)) {
    assert_eq!(advice(wire), [""; 0]);
}

#[test]
fn a_plugin_without_flatten_beside_another_is_advice_and_not_a_warning() {
    let text = only_advice(|s| {
        needs::<Vec<Arc<dyn Command>>>(s);
        open(s);
        s.register(|| Arc::new(Save) as Arc<dyn Command>);
    });
    says(&text, &["C (", "does not get Arc<dyn Command> (", "add .flatten()"]);
}

#[test]
fn a_registered_option_is_named_for_optional_and_required_dependencies() {
    let text = only_advice(|s| {
        needs::<Option<Arc<Pool>>>(s);
        s.register(|| Some(Pool));
    });
    says(&text, &["gets no Pool", "is an Option", "take the whole as Arc<Option<Pool>>"]);
    let text = problem(Missing, |s| {
        needs::<Arc<Pool>>(s);
        s.register(|| Some(Pool));
    });
    says(&text, &["help: Option<Pool> (", "is an Option"]);
}

#[test]
fn a_near_miss_that_is_used_as_its_own_type_gets_no_advice() {
    let uses: [fn(&mut Builder); 5] = [
        |s| _ = s.register(|_: Arc<Option<Pool>>| B),
        |s| _ = s.register(|_: Vec<Lazy<Option<Pool>>>| B),
        |s| s.decorate(|inner: Arc<C>, _: Arc<Option<Pool>>| inner),
        |s| s.require::<Option<Pool>>(),
        |s| s.require_named::<Option<Pool>>("maybe"),
    ];
    let wire = |s: &mut Builder| {
        needs::<Vec<Arc<Pool>>>(s).singleton().eager();
        s.register(|| Some(Pool)).named("maybe");
    };
    only_advice(wire);
    for add_use in uses {
        assert_no_advice(|s| {
            wire(s);
            add_use(s);
        });
    }
}

#[test]
fn a_dependency_with_an_extra_arc_gets_advice_even_if_others_use_the_service() {
    let text = only_advice(|s| {
        s.register(|| Pool);
        s.register(|_: Arc<Pool>| B);
        needs::<Option<Arc<Arc<Pool>>>>(s);
    });
    says(&text, &["gets no Arc<Pool>", "ask for Pool, not Arc<Pool>"]);
}

#[test]
fn a_decorator_around_a_near_miss_is_not_a_use() {
    only_advice(|s| {
        needs::<Option<Arc<Pool>>>(s);
        s.register(|| Some(Pool));
        s.decorate(|inner: Arc<Option<Pool>>| inner);
    });
}

#[test]
fn adapters_and_intended_neighbours_get_no_advice() {
    // A function gathers the members into a collection of its own.
    assert_no_advice(|s| {
        open(s);
        s.register(|all: Vec<Arc<dyn Command>>| all);
    });
    // The unnamed default dispatches to the named commands.
    assert_no_advice(|s| {
        open(s).named("open");
        s.register(|_: Named<dyn Command>| Save).implements::<dyn Command>(|it| it);
    });
    // The dependency has its service, and other code resolves the rest by name.
    assert_no_advice(|s| {
        needs::<Option<Arc<Pool>>>(s).using::<Pool>("shard-1");
        s.register(|| Pool).named("shard-1");
        s.register(|| Pool).named("shard-2");
        s.register(|| A).named("shard-1");
    });
    // A name that belongs to an implementation of another trait.
    assert_no_advice(|s| {
        needs::<Option<Arc<dyn Command>>>(s).using::<dyn Command>("backup");
        word(s, "word").named("backup");
    });
    // Plain values are not collections of services, and a number is no command.
    assert_no_advice(|s| {
        s.register(|_: Option<Arc<u8>>, _: Named<dyn Command>| C);
        s.register(|| vec![1_u8]);
        s.register(|| 8080_u16).named("port");
    });
}

#[test]
fn an_unnamed_command_is_told_to_get_a_name_and_not_to_be_required() {
    let text = only_advice(|s| {
        needs::<Named<dyn Command>>(s);
        s.require::<C>();
        open(s).named("open");
        s.register(|| Pool);
        s.register(|_: Arc<Pool>| Save).implements::<dyn Command>(|it| it);
    });
    says(&text, &["Save (", "add .named(name)"]);
    assert!(!text.contains("require"), "{text}");
}

#[test]
fn a_named_factory_with_another_argument_is_explained_at_run_time() {
    for has_other_member in [false, true] {
        let app = build(|s| {
            s.register_factory(|_: u32| Pool).named("replica");
            if has_other_member {
                s.register_factory(|_: u64| Pool).named("primary");
            }
        });
        let text = fails(Missing, app.get::<Named<Pool, u64>>().unwrap().get_with("replica", 1));
        says(&text, &["of type u32, not u64", "take Named<Pool, u32> and call get_with"]);
        assert!(!text.contains(".named("), "{text}");
        app.get::<Named<Pool, u32>>().unwrap().get_with("replica", 1).unwrap();
    }
}

#[test]
fn a_named_type_without_implements_is_advice_only_beside_an_empty_named() {
    let wire = |s: &mut Builder| {
        needs::<Named<dyn Command>>(s);
        s.register(|| Save).named("save");
    };
    let implements = "add .implements::<dyn Command>(|it| it)";
    says(&only_advice(wire), &["gets no dyn Command", "Save \"save\"", implements]);
    assert_no_advice(|s| {
        wire(s);
        open(s).named("open");
    });
    let text = only_advice(|s| {
        wire(s);
        open(s).named("open");
        s.require::<C>();
    });
    says(&text, &["needed by nothing", implements, ".require_named::<Save>(\"save\")"]);
    assert_no_advice(|s| {
        needs::<Named<dyn Command>>(s);
        s.register(|| Save).named("save").implements::<dyn Command>(|it| it);
        s.require::<C>();
    });
}

#[test]
fn a_likely_implementation_is_proposed_only_in_the_advice_on_unused_services() {
    struct PrintCommand;
    let wire = |s: &mut Builder| {
        needs::<Vec<Arc<dyn Command>>>(s);
        needs::<Option<Arc<Mutex<dyn Word>>>>(s).named("other").singleton().eager();
        s.register(|| PrintCommand);
        s.register(|| Mutex::new(String::new()));
    };
    assert_no_advice(wire);
    let given = advice(|s| {
        wire(s);
        s.require::<C>();
    });
    assert_eq!(given.len(), 2, "{given:#?}");
    says(&given[0], &["needed by nothing", ".implements::<dyn Command>"]);
    says(&given[1], &["needed by nothing", ".implements::<Mutex<dyn Word>>"]);
}

#[test]
fn an_option_of_a_type_that_is_provided_only_as_its_trait_is_told_of_as_self() {
    let text = only_advice(|s| {
        needs::<Option<Arc<Open>>>(s);
        open(s);
    });
    says(&text, &["gets no Open", "add .as_self()"]);
    assert_no_advice(|s| {
        needs::<Option<Arc<Open>>>(s);
        open(s).as_self();
    });
}

#[test]
fn a_second_service_for_an_option_is_told_to_replace_the_first() {
    let rest = |s: &mut Builder| {
        s.register(|word: Option<Arc<dyn Word>>| Holds(word.unwrap().text()));
        word(s, "first");
    };
    let second = || Arc::new(String::from("second")) as Arc<dyn Word>;
    let text = only_advice(|s| {
        rest(s);
        s.register(second);
    });
    says(&text, &["add .flatten()", ".replacing()"]);
    let app = build(|s| {
        rest(s);
        s.register(second).flatten().replacing();
    });
    assert_eq!(app.resolve::<Holds<String>>().unwrap().0, "second");
}

#[test]
fn a_scope_input_inside_a_wrapper_is_told_how_to_be_declared() {
    let text = only_advice(|s| {
        needs::<Option<Arc<Pool>>>(s);
        s.scope_input::<Option<Pool>>();
    });
    says(&text, &["declare it as optional_scope_input::<Pool>()"]);
    assert_no_advice(|s| {
        needs::<Option<Arc<Pool>>>(s);
        s.optional_scope_input::<Pool>();
    });
}

#[test]
fn every_near_miss_of_a_large_wiring_is_reported() {
    let given = advice(|s| {
        for number in 0..500 {
            let name = format!("pool-{number}");
            needs::<Option<Arc<Pool>>>(s).using::<Pool>(&name);
            s.register(|| Some(Pool)).named(&name);
        }
    });
    assert_eq!(given.len(), 500);
}

#[test]
fn a_fallback_that_stays_the_default_beside_a_named_service_gets_advice() {
    fn real(s: &mut Builder) -> Registration<'_, String> {
        word(s, "fallback").if_absent();
        s.require::<dyn Word>();
        word(s, "real")
    }
    let text = only_advice(|s| _ = real(s).named("smtp"));
    says(&text, &["String \"smtp\"", ".if_absent() fallback", "remove its name", ".as_default()"]);

    let fixes: [fn(&mut Builder); 2] =
        [|s| _ = real(s), |s| _ = real(s).named("smtp").as_default()];
    for fix in fixes {
        let app = build(fix);
        assert_eq!(default_word(&app), "real");
        let advice = app.graph().advice().to_vec();
        assert!(advice.iter().all(|advice| !advice.message.contains("fallback")), "{advice:#?}");
    }
    let uses: [fn(&mut Builder); 3] = [
        |s| s.require_named::<dyn Word>("smtp"),
        |s| s.select::<dyn Word>("smtp"),
        |s| _ = needs::<Named<dyn Word>>(s).singleton().eager(),
    ];
    for add_use in uses {
        assert_no_advice(|s| {
            real(s).named("smtp");
            add_use(s);
        });
    }
}

#[test]
fn a_parameter_without_a_name_that_gets_its_neighbours_value_gets_advice() {
    fn login(s: &mut Builder) -> Registration<'_, [String; 2]> {
        s.register(|| String::from("host")).named("host");
        s.register(cloning(|first: String, second: String| [first, second]))
    }
    let text = only_advice(|s| _ = login(s).using_at(0, "host"));
    says(&text, &["the same String for its parameters 0 and 1", ".using_at(1, name)"]);
    says(&only_advice(|s| _ = login(s).using_at(1, "host")), &[".using_at(0, name)"]);
    only_advice(|s| {
        s.register(|| Pool).named("primary");
        s.register(|_: Arc<Pool>, _: Lazy<Pool>| C).using_at(0, "primary");
    });

    let app = build(|s| {
        s.register(|| String::from("user")).named("user");
        login(s).using_at(0, "host").using_at(1, "user");
    });
    assert_eq!(app.graph().advice(), []);
    assert_eq!(*app.resolve::<[String; 2]>().unwrap(), ["host", "user"]);

    assert_no_advice(|s| _ = login(s).using_at(0, "host").using_at(1, "host"));
    assert_no_advice(|s| {
        s.register(|| Pool).named("primary").singleton().as_default();
        s.register(|_: Arc<Pool>, _: Arc<Pool>| C).using_at(0, "primary");
    });
}

#[test]
fn an_unused_named_service_is_told_of_require_named() {
    let wirings: [fn(&mut Builder); 3] = [
        |s| _ = s.register(|| Pool).named("replica"),
        |s| {
            s.register(|| Pool).named("replica");
            s.register(|| Pool);
            s.require::<Pool>();
        },
        |s| {
            s.register_async(|| async { anyhow::Ok(Pool) }).named("replica").singleton();
            s.start_required();
        },
    ];
    for wire in wirings {
        let with_root = |s: &mut Builder| {
            s.register(|| A);
            s.require::<A>();
            wire(s);
        };
        says(&only_advice(with_root), &[".require_named::<Pool>(\"replica\")"]);
        assert_no_advice(|s| {
            with_root(s);
            s.require_named::<Pool>("replica");
        });
    }
}
