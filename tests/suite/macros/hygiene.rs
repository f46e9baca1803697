//! Checks that the macros accept ordinary code, and that the generated code causes no warnings.
#![deny(warnings)]
#![allow(clippy::type_complexity, reason = "nested tuples are under test")]

use container::{Inject, injectable};

use crate::prelude::*;

/// A deprecated service. Generated code that mentions this type causes a warning, unless the macro copies
/// the user's `allow` or `expect` attribute.
#[deprecated]
struct Old;

/// A derived service that allows the lint on the struct.
#[allow(deprecated)]
#[derive(Inject)]
struct HoldsOld(#[expect(dead_code)] Arc<Old>);

/// A service that allows the lint on its `impl` block.
struct TakesOld;

#[allow(deprecated)]
#[injectable]
impl TakesOld {
    fn new(_: Arc<Old>) -> Self {
        Self
    }
}

/// A service whose constructor expects the lint, and is itself deprecated.
struct Legacy;

#[injectable]
impl Legacy {
    #[deprecated]
    #[expect(deprecated)]
    fn new(_: &Old) -> Self {
        Self
    }
}

/// A proxied trait that uses a deprecated type, and has a deprecated method.
#[allow(deprecated)]
#[container::proxy]
trait UsesOld: Send + Sync {
    fn take(&self, old: Old);

    #[deprecated]
    fn older(&self);
}

#[test]
#[allow(deprecated)]
fn generated_code_inherits_the_lints_that_the_user_allows() {
    let app = build(|s| {
        s.register(|| Old);
        s.register_type::<HoldsOld>();
        s.register_type::<TakesOld>();
        s.register_type::<Legacy>();
        s.stub::<dyn UsesOld>();
    });
    app.verify().unwrap();
}

#[test]
fn a_constructor_keeps_its_where_clause() {
    struct Copies<T>(T);

    #[injectable]
    impl<T> Copies<T> {
        fn new(original: Arc<T>) -> Self
        where
            T: Clone,
        {
            Self(T::clone(&original))
        }
    }
    let app = build(|s| {
        s.register(|| 7_u8);
        s.register_type::<Copies<u8>>();
    });
    assert_eq!(app.resolve::<Copies<u8>>().unwrap().0, 7);
}

#[test]
fn a_named_field_after_a_tuple_field_gets_the_named_service() {
    #[derive(Inject)]
    struct Plain((Arc<u8>, (Option<Arc<A>>, Lazy<u8>)), #[inject(name = "other")] Arc<u8>);
    #[derive(Inject)]
    struct Generic<T>((Arc<T>, (Option<Arc<A>>, Lazy<T>)), #[inject(name = "other")] Arc<T>);

    let app = build(|s| {
        s.register(|| 1_u8);
        s.register(|| 2_u8).named("other");
        s.register_type::<Plain>();
        s.register_type::<Generic<u8>>();
    });
    let plain = app.resolve::<Plain>().unwrap();
    let generic = app.resolve::<Generic<u8>>().unwrap();
    for (tuple, named) in [(&plain.0, &plain.1), (&generic.0, &generic.1)] {
        let (first, (absent, lazy)) = tuple;
        assert_eq!(**first, 1);
        assert!(absent.is_none());
        assert_eq!(*lazy.get().unwrap(), 1);
        assert_eq!(**named, 2);
    }
}

#[test]
fn implements_accepts_a_type_alias_after_the_keyword_type() {
    trait Health {}
    trait Mailer: Send + Sync {}
    type Checked = dyn Health + Send + Sync;
    type DynMailer = Arc<dyn Mailer>;

    #[derive(Inject)]
    #[inject(implements(type Checked, type DynMailer, Send + Sync))]
    struct Smtp;
    impl Health for Smtp {}
    impl Mailer for Smtp {}

    let app = build(|s| _ = s.register_type::<Smtp>());
    app.resolve::<Checked>().unwrap();
    app.get::<DynMailer>().unwrap();
    app.resolve::<dyn Send + Sync>().unwrap();
}

/// Uses the macros where lints are forbidden. An `#[allow]` for one of these lints in generated code would
/// be a compile error.
#[forbid(unused_qualifications, unused_imports, deprecated, unknown_lints)]
mod forbidding {
    use std::sync::Arc;

    #[container::proxy]
    pub trait Strict: Send + Sync {
        fn shared(self: Arc<Self>, text: String) -> Option<String>;
    }

    #[derive(container::Inject)]
    pub struct Strictly(pub Option<Arc<dyn Strict>>);
}

/// Uses the macros without the standard prelude, so generated code must use absolute paths.
#[no_implicit_prelude]
mod bare {
    #[::container::proxy]
    pub trait Bare: ::core::marker::Send + ::core::marker::Sync {
        fn parse(&self, text: ::std::string::String) -> ::std::io::Result<u8>;
        fn later<'a>(&'a self, key: &'a str) -> ::futures_util::future::BoxFuture<'a, u8>;
    }

    #[derive(::container::Inject)]
    #[inject(singleton)]
    #[allow(dead_code, reason = "it is only compiled")]
    pub struct Barely(pub ::std::sync::Arc<dyn Bare>, #[inject(default)] pub u8);

    pub struct Constructed;

    #[::container::injectable]
    impl Constructed {
        fn new(_: &Barely) -> Self {
            Self
        }
    }
}

#[test]
fn the_macros_work_under_forbidden_lints_and_without_the_prelude() {
    let app = build(|s| {
        s.stub::<dyn forbidding::Strict>();
        s.stub::<dyn bare::Bare>();
        s.register_type::<forbidding::Strictly>();
        s.register_type::<bare::Barely>();
        s.register_type::<bare::Constructed>();
    });
    app.resolve::<bare::Constructed>().unwrap();
    assert!(app.resolve::<forbidding::Strictly>().unwrap().0.is_some());
    assert_eq!(app.resolve::<bare::Barely>().unwrap().1, 0);
}
