//! Tests closing a container or scope while an async resolve is suspended.

use container::{Registration, Scope, Stop};
use futures_executor::block_on;
use futures_util::FutureExt;

use crate::prelude::*;

struct Pool;
struct Token;
struct Repository;
struct Client;

/// Starts resolving `Client`, calls `close` while the resolve awaits, and then lets the resolve finish.
fn resolve_across_close(
    wire: impl FnOnce(&mut Builder, Stop),
    close: fn(&Container, &Scope),
) -> container::Result<Arc<Client>> {
    let has_closed = Stop::new();
    let app = build(|s| {
        let has_closed_for_token = has_closed.clone();
        s.register_async(move || has_closed_for_token.requested().map(|()| anyhow::Ok(Token)));
        wire(s, has_closed.clone());
    });
    let scope = app.scope();
    let mut client = scope.resolve_async::<Client>().boxed();
    assert!(client.as_mut().now_or_never().is_none());
    close(&app, &scope);
    has_closed.request();
    block_on(client)
}

fn close_container(app: &Container, _: &Scope) {
    app.close().unwrap();
}

fn close_scope(_: &Container, scope: &Scope) {
    scope.close().unwrap();
}

#[test]
fn a_service_is_never_returned_with_a_disposed_dependency() {
    type RegisterPool = fn(&mut Builder) -> Registration<'_, Pool>;
    type Close = fn(&Container, &Scope);
    let pools: [(RegisterPool, Close); 7] = [
        (|s| s.register(|| Pool).singleton().eager(), close_container),
        (|s| s.instance(Arc::new(Pool)), close_container),
        (|s| s.register(|| Pool).pooled(1), close_container),
        (|s| s.register(|| Pool).per_thread(), close_container),
        (|s| s.register(|| Pool).per_resolve(), close_scope),
        (|s| s.register(|| Pool).scoped(), close_scope),
        (|s| s.register(|| Pool), close_scope),
    ];
    let clients: [fn(&mut Builder, Stop); 5] = [
        |s, _| _ = s.register(|_: Arc<Pool>, _: Arc<Token>| Client),
        |s, _| _ = s.register(|_: Arc<Token>, _: Arc<Pool>| Client),
        |s, _| _ = s.register(|_: Vec<Arc<Pool>>, _: Arc<Token>| Client).scoped(),
        |s, _| {
            s.register(|_: Arc<Pool>| Repository);
            s.register(|_: Arc<Repository>, _: Arc<Token>| Client);
        },
        |s, has_closed| {
            s.register_async(move |_: Arc<Pool>| {
                has_closed.requested().map(|()| anyhow::Ok(Client))
            });
        },
    ];
    for (register_pool, close) in pools {
        for register_client in clients {
            let wire = |s: &mut Builder, has_closed| {
                register_pool(s).on_dispose(|_| Ok(()));
                register_client(s, has_closed);
            };
            fails(Closed, resolve_across_close(wire, close));
        }
    }
}

#[test]
fn a_resolve_finishes_if_the_close_disposed_none_of_the_dependencies() {
    let without_hook = |s: &mut Builder, _| {
        s.register(|| Pool).singleton();
        s.register(|_: Arc<Pool>, _: Arc<Token>| Client);
    };
    resolve_across_close(without_hook, close_container).unwrap();

    let owned_by_container = |s: &mut Builder, _| {
        s.register(|| Pool).singleton().on_dispose(|_| Ok(()));
        s.register(|_: Arc<Pool>, _: Arc<Token>| Client);
    };
    resolve_across_close(owned_by_container, close_scope).unwrap();
}
