//! Checks how `#[derive(Inject)]` and `#[injectable]` construct and register services.
#![warn(clippy::pedantic, unused_qualifications)]

use container::{Inject, Injectable, injectable};
use plugin_csv as _;
use plugin_host::Format;

use crate::prelude::*;
use crate::support::auto_registered::{LOCAL_FILE, LOCAL_LINE};

/// Builds a container with the type `T` and the services that `wire` registers, and resolves `T`.
fn resolved<T: Injectable>(wire: impl FnOnce(&mut Builder)) -> Arc<T> {
    let mut services = wired(wire);
    services.register_type::<T>();
    services.build().unwrap().resolve::<T>().unwrap()
}

/// Registers two `u8` services: 1 without a name, and 2 with the name "two".
fn numbers(services: &mut Builder) {
    services.instance(Arc::new(1_u8));
    services.instance(Arc::new(2_u8)).named("two");
}

#[test]
fn field_attributes_choose_the_value_of_each_field() {
    type Alias = Arc<u8>;
    const TWO: &str = "two";
    #[derive(Inject)]
    struct Fields {
        #[inject(default)]
        default: u8,
        plain: Alias,
        #[cfg(any())]
        absent: NoSuchType,
        #[inject(value = 1 + 2)]
        r#type: u8,
        #[inject(name = "two")]
        named: Alias,
        #[inject(cloned)]
        cloned: u8,
        #[cfg(test)]
        #[inject(name = TWO, cloned)]
        both: u8,
        all: Vec<Alias>,
    }
    let fields = resolved::<Fields>(numbers);
    assert_eq!(fields.default, 0);
    assert_eq!(*fields.plain, 1);
    assert_eq!(fields.r#type, 3);
    assert_eq!(*fields.named, 2);
    assert_eq!(fields.cloned, 1);
    assert_eq!(fields.both, 2);
    assert_eq!(*fields.all[1], 2);
}

#[test]
fn derive_supports_tuple_unit_and_generic_structs() {
    #[derive(Inject, Debug, PartialEq)]
    struct Unit;
    #[derive(Inject)]
    struct Tuple(#[inject(value = 9)] u8, #[inject(name = "two")] Arc<u8>);
    #[derive(Inject)]
    #[inject(implements(Word), as_self)]
    struct Generic<T: ?Sized, U = u8, const N: usize = 4>
    where
        U: Copy,
    {
        shared: Arc<T>,
        #[inject(cloned)]
        cloned: U,
        #[inject(default)]
        default: U,
        #[inject(value = [7; N])]
        array: [u8; N],
    }
    impl<U: Copy + Send + Sync + 'static, const N: usize> Word for Generic<str, U, N> {
        fn text(&self) -> String {
            self.shared.to_string()
        }
    }

    assert_eq!(*resolved::<Unit>(|_| {}), Unit);
    let tuple = resolved::<Tuple>(numbers);
    assert_eq!(tuple.0, 9);
    assert_eq!(*tuple.1, 2);
    let generic = resolved::<Generic<str>>(|s| {
        numbers(s);
        s.instance::<str>("text".into());
    });
    assert_eq!(generic.text(), "text");
    assert_eq!(generic.cloned, 1);
    assert_eq!(generic.default, 0);
    assert_eq!(generic.array, [7; 4]);
}

#[test]
fn derive_supports_more_fields_than_a_constructor_has_parameters() {
    // Each `x` doubles the fields, so `Wide` has 256 plain fields and then a named one. That is too many
    // even for 16 tuples of 16 parameters.
    macro_rules! wide {
        ([$($field:tt)*]) => {
            #[derive(Inject)]
            #[allow(dead_code, reason = "only the ends are read")]
            struct Wide($($field)* #[inject(name = "two")] Arc<u8>);
        };
        ([$($field:tt)*] $_:tt $($more:tt)*) => { wide!([$($field)* $($field)*] $($more)*); };
    }
    wide!([Arc<u8>,] x x x x x x x x);
    let wide = resolved::<Wide>(numbers);
    assert_eq!([*wide.0, *wide.255, *wide.256], [1, 1, 2]);
}

#[test]
fn lifetime_attributes_set_the_lifetime_of_the_registration() {
    macro_rules! lifetime_of {
        ($($attribute:tt)*) => {{
            #[derive(Inject)]
            #[inject($($attribute)*)]
            struct Marked;
            let app = build(|s| _ = s.register_type::<Marked>());
            app.graph().nodes()[0].lifetime.unwrap().to_string()
        }};
    }
    let all = [
        lifetime_of!(transient),
        lifetime_of!(singleton),
        lifetime_of!(scoped),
        lifetime_of!(per_thread),
        lifetime_of!(per_resolve),
        lifetime_of!(pooled(1 + 2)),
    ];
    assert_eq!(all, ["transient", "singleton", "scoped", "per-thread", "per-resolve", "pooled(3)"]);
}

/// A service whose lifetime, name, traits and named dependency are all set by attributes.
#[derive(Inject, Debug)]
#[inject(singleton, name = "described")]
#[inject(implements(Word, dyn std::fmt::Debug + Send + Sync))]
struct Described(#[inject(name = "two")] Arc<u8>);

impl Word for Described {
    fn text(&self) -> String {
        self.0.to_string()
    }
}

#[test]
fn chained_options_override_the_attributes_of_a_type() {
    // Returns the text of the named service, and whether two resolves return the same instance.
    let text_and_is_shared = |app: Container, name| {
        let first = app.resolve_named::<dyn Word>(name).unwrap();
        let second = app.resolve_named::<dyn Word>(name).unwrap();
        assert!(app.contains::<dyn std::fmt::Debug + Send + Sync>());
        assert!(!app.contains::<Described>());
        (first.text(), Arc::ptr_eq(&first, &second))
    };
    let mut services = wired(numbers);
    services.register_type::<Described>();
    assert_eq!(text_and_is_shared(services.build().unwrap(), "described"), ("2".into(), true));

    let mut services = wired(numbers);
    services.instance(Arc::new(3_u8)).named("three");
    services
        .register_type::<Described>()
        .transient()
        .named("other")
        .using::<u8>("three")
        .implements::<dyn Word>(|it| it);
    assert_eq!(text_and_is_shared(services.build().unwrap(), "other"), ("3".into(), false));
}

#[test]
fn wiring_errors_point_to_the_call_of_register_type() {
    let line = line!() + 1;
    let text = problem(Missing, |s| _ = s.register_type::<Described>());
    says(&text, &["missing: u8 \"two\"", &format!("({}:{line})", file!())]);
}

#[test]
fn injectable_accepts_plain_fallible_and_async_constructors() {
    struct Plain<T>(T, u8);
    #[injectable(singleton)]
    impl<T: Copy> Plain<T> {
        #[cfg(any())]
        fn new() -> Self {}

        #[cfg(test)]
        fn new(#[inject(cloned, name = "two")] value: T, #[inject(value = 5)] extra: u8) -> Self {
            Self(value, extra)
        }
    }

    type Fallible<T> = Result<T, std::fmt::Error>;
    struct Even(u8);
    #[injectable]
    #[inject(name = "even")]
    impl Even {
        fn new() -> Self {
            Self(0)
        }

        #[inject]
        fn checked(#[inject(cloned)] n: u8) -> Fallible<Self> {
            if n.is_multiple_of(2) { Ok(Self(n)) } else { Err(std::fmt::Error) }
        }
    }

    struct Awaited<const FALLIBLE: bool>(Arc<u8>);
    #[injectable]
    impl Awaited<false> {
        async fn new(n: Arc<u8>) -> Self {
            Self(std::future::ready(n).await)
        }
    }
    #[injectable]
    impl Awaited<true> {
        async fn new(n: Lazy<u8>) -> anyhow::Result<Self> {
            Ok(Self(n.get_async().await?))
        }
    }

    let app = build(|s| {
        numbers(s);
        s.register_type::<Plain<u8>>();
        s.register_type::<Even>();
        s.register_type::<Awaited<false>>();
        s.register_type::<Awaited<true>>();
    });
    let plain = app.resolve_ref::<Plain<u8>>().unwrap();
    assert_eq!([plain.0, plain.1], [2, 5]);
    fails(Failed, app.resolve_named::<Even>("even"));
    assert_eq!([Even::new().0, Even::checked(4).unwrap().0], [0, 4]);
    fails(AsyncRequired, app.resolve::<Awaited<false>>());
    futures_executor::block_on(async {
        assert_eq!(*app.resolve_async::<Awaited<false>>().await.unwrap().0, 1);
        assert_eq!(*app.resolve_async::<Awaited<true>>().await.unwrap().0, 1);
    });
}

#[test]
fn generated_code_ignores_shadowed_names() {
    #[no_implicit_prelude]
    #[allow(
        dead_code,
        non_camel_case_types,
        reason = "these items exist only to shadow other names"
    )]
    mod hostile {
        struct Result;
        struct Ok;
        struct Arc;
        struct Clone;
        struct Default;
        struct it;
        struct services;
        mod std {}
        mod core {}
        mod container {}

        #[derive(::container::Inject)]
        #[inject(implements(super::Any), as_self)]
        pub struct Derived(#[inject(cloned)] pub u8, #[inject(default)] pub u8);

        pub struct Constructed(pub u8);

        #[::container::injectable]
        impl Constructed {
            fn new(#[inject(cloned)] n: u8) -> Self {
                Self(n)
            }
        }
    }
    assert_eq!(resolved::<hostile::Derived>(numbers).0, 1);
    assert_eq!(resolved::<hostile::Constructed>(numbers).0, 1);
}

/// A trait that every service implements, for tests that need some trait in `implements(...)`.
trait Any: Send + Sync {}
impl<T: Send + Sync> Any for T {}

#[test]
fn register_auto_registers_the_types_of_three_crates_once_and_in_a_fixed_order() {
    let mut services = build(Builder::register_auto).fork();
    services.register_auto();
    let app = services.build().unwrap();
    let names: Vec<_> =
        app.resolve_all::<dyn Format>().unwrap().iter().map(|format| format.name()).collect();
    assert_eq!(names, ["csv", "json", "yaml", "local"]);
    let location = app.graph().nodes()[3].location.unwrap();
    assert_eq!(location.file(), LOCAL_FILE);
    assert_eq!(location.line(), LOCAL_LINE);
}

#[test]
fn inject_attributes_work_inside_cfg_attr() {
    // A library writes its attributes this way if `container` is an optional dependency.
    struct Server(u8, u8, u8);

    #[cfg_attr(test, container::injectable)]
    #[cfg_attr(test, inject(singleton))]
    impl Server {
        #[cfg_attr(test, inject, must_use)]
        #[expect(clippy::needless_pass_by_value, reason = "the test reads copies")]
        fn start(
            #[cfg_attr(test, inject(name = "port"))] port: Arc<u8>,
            #[cfg_attr(not(test), inject(name = "unknown"))] plain: Arc<u8>,
            #[cfg_attr(test, cfg_attr(any(unix, windows), inject(value = 3)))] retries: u8,
        ) -> Self {
            Self(*port, *plain, retries)
        }
    }

    let app = build(|s| {
        s.instance(Arc::new(1_u8)).named("port");
        s.instance(Arc::new(2_u8));
        s.register_type::<Server>();
    });
    let Server(port, plain, retries) = app.resolve_ref().unwrap();
    assert_eq!([port, plain, retries], [&1, &2, &3]);
}
