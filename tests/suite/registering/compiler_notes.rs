//! Each test follows a note of a compiler error exactly as it is written. The errors themselves are
//! the snapshots in `tests/ui`.

use container::{Inject, bind, decorate};
use futures_executor::block_on;

use crate::prelude::*;

trait Mailer: Send + Sync {}
struct Console;
impl Mailer for Console {}

#[test]
fn a_unit_struct_is_bound_with_a_closure() {
    let app = build(|services| _ = bind!(services, || Console => dyn Mailer));
    app.resolve::<dyn Mailer>().unwrap();
}

#[test]
fn a_derived_type_is_registered_with_register_type() {
    #[derive(Inject)]
    struct Checkout;
    let app = build(|services| _ = services.register_type::<Checkout>());
    app.resolve::<Checkout>().unwrap();
}

#[test]
fn an_async_function_is_registered_with_register_async() {
    async fn connect() -> std::io::Result<Console> {
        Ok(Console)
    }
    let app = build(|services| {
        services.register_async(connect);
        bind!(services, async connect => dyn Mailer);
    });
    block_on(app.resolve_async::<Console>()).unwrap();
    block_on(app.resolve_async::<dyn Mailer>()).unwrap();
}

#[test]
fn a_closure_borrows_a_service_through_a_typed_parameter() {
    struct Config(&'static str);
    struct Server(String);
    fn open(config: &Config, port: u16) -> Server {
        Server(format!("{}:{port}", config.0))
    }
    let port = 80;
    let app = build(|services| {
        services.register(|| Config("shop"));
        services.register(move |config: &Config| open(config, port));
    });
    assert_eq!(app.resolve::<Server>().unwrap().0, "shop:80");
}

#[test]
fn a_parameter_takes_an_arc_in_place_of_a_box() {
    struct Receipts(Arc<dyn Mailer>);
    let app = build(|services| {
        bind!(services, || Console => dyn Mailer).singleton();
        services.register(Receipts);
    });
    assert!(Arc::ptr_eq(&app.resolve::<Receipts>().unwrap().0, &app.resolve().unwrap()));
}

#[test]
fn a_closure_adapts_a_constructor_that_decorate_cannot_take_directly() {
    fn clock_first(_clock: Arc<A>, inner: Arc<dyn Word>) -> String {
        inner.text() + "!"
    }
    fn with_capacity(inner: Arc<dyn Word>, capacity: usize) -> String {
        inner.text().repeat(capacity)
    }
    let capacity = 2;
    let app = build(|services| {
        word(services, "go");
        services.register(|| A);
        decorate!(services, |inner, clock| clock_first(clock, inner) => dyn Word);
        decorate!(services, move |inner| with_capacity(inner, capacity) => dyn Word);
    });
    assert_eq!(default_word(&app), "go!go!");
}
