//! Constructors that fail with `Box<dyn Error + Send + Sync>`.

#![expect(clippy::redundant_allocation, reason = "a service comes in an `Arc`, whatever its type")]

use std::error::Error;
use std::num::ParseIntError;

use container::{Constructor, LentParameters, Service, bind, injectable};
use futures_executor::block_on;

use crate::prelude::*;

type Boxed = Box<dyn Error + Send + Sync>;

/// Parses a port number, and returns a boxed error for invalid text.
fn port(text: Arc<&'static str>) -> Result<u16, Boxed> {
    Ok(text.parse()?)
}

/// A service whose `#[injectable]` constructor returns a boxed error.
struct ByMacro(u16);

/// A service whose async `#[injectable]` constructor returns a boxed error.
struct AwaitedByMacro(u16);

#[injectable]
impl ByMacro {
    fn new(text: Arc<&'static str>) -> Result<Self, Boxed> {
        port(text).map(Self)
    }
}

#[injectable]
impl AwaitedByMacro {
    async fn new(text: Arc<&'static str>) -> Result<Arc<Self>, Boxed> {
        Ok(Arc::new(Self(port(text)?)))
    }
}

#[test]
fn every_fallible_form_takes_a_boxed_error() {
    let forms: [fn(&mut Builder); 7] = [
        |s| _ = bind!(s, try port),
        |s| _ = s.register_async(|text| async { port(text) }),
        |s| _ = s.try_register_factory(|(): (), text| port(text)),
        |s| _ = s.register_async_factory(|(): (), text| async { port(text) }),
        |s| {
            s.register(|| 0_u16);
            s.try_decorator(|_: Arc<u16>, text| port(text).map(Arc::new));
        },
        |s| {
            s.register_type::<ByMacro>();
            s.register(|port: &ByMacro| port.0);
        },
        |s| {
            s.register_type::<AwaitedByMacro>();
            s.register(|port: &AwaitedByMacro| port.0);
        },
    ];
    for form in forms {
        let parse = |text| {
            let app = build(|s| {
                form(s);
                s.instance(Arc::new(text));
            });
            block_on(app.resolve_async::<u16>())
        };
        assert_eq!(*parse("80").unwrap(), 80);
        let error = parse("eighty").unwrap_err();
        assert!(error.source().unwrap().is::<ParseIntError>());
        assert!(error.downcast_ref::<Boxed>().unwrap().is::<ParseIntError>());
        says(&fails::<()>(Failed, Err(error)), &["cause: invalid digit"]);
    }
}

#[test]
fn an_error_of_the_container_keeps_its_kind_in_a_box() {
    let app = build(|s| {
        s.register(|| A).named("a");
        s.try_register(|all: Named<A>| -> Result<B, Boxed> { Ok(all.get("b").map(|_| B)?) });
    });
    fails(Missing, app.resolve::<B>());
}

#[test]
fn the_types_of_a_result_are_inferred_from_either_side() {
    fn helper<P: LentParameters, T: Service, E: Into<anyhow::Error>>(
        services: &mut Builder,
        new: impl Constructor<P, Output = Result<T, E>>,
    ) {
        services.try_register::<_, P, T, E>(new);
    }
    let app = build(|s| {
        s.try_register::<_, _, u8, _>(|| "1".parse());
        s.try_register::<_, _, _, ParseIntError>(|| Ok(2_u16));
        s.try_register::<_, _, Vec<u8>, _>(|| ["3"].map(str::parse::<u8>).into_iter().collect());
        s.register_async::<_, _, u32, ParseIntError>(|| async { Ok(4) });
        helper(s, || "5".parse::<u64>());
    });
    assert_eq!(*app.resolve::<u8>().unwrap(), 1);
    assert_eq!(*app.resolve::<u16>().unwrap(), 2);
    assert_eq!(*app.resolve::<Vec<u8>>().unwrap(), [3]);
    assert_eq!(*block_on(app.resolve_async::<u32>()).unwrap(), 4);
    assert_eq!(*app.resolve::<u64>().unwrap(), 5);
}
