//! The request benchmark, wired with froodi. Of the other libraries, only froodi has both
//! scope inputs and dispose hooks.

use std::sync::Arc;

use froodi::DefaultScope::{App, Request};
use froodi::registry;
use froodi::{Container, Context, Inject, InjectCustom, InstantiateErrorKind, async_impl};

use super::{Clock, Handler, HandlerDependencies, Large, Medium, Pool, Repository, Server, Small};
use super::{Transaction, UseCase, User, with_service_numbers};

/// Converts froodi's `Inject` wrappers to the `Arc`, or tuple of `Arc`s, that a handler stores.
trait Injected {
    type Parameters;

    fn from_parameters(parameters: Self::Parameters) -> Self;
}

impl<T> Injected for Arc<T> {
    type Parameters = Inject<T>;

    fn from_parameters(parameters: Inject<T>) -> Self {
        parameters.0
    }
}

macro_rules! tuple {
    ($($P:ident $index:tt)*) => {
        impl<$($P: Injected),*> Injected for ($($P,)*) {
            type Parameters = ($($P::Parameters,)*);

            fn from_parameters(parameters: Self::Parameters) -> Self {
                ($($P::from_parameters(parameters.$index),)*)
            }
        }
    };
}

tuple!(A 0);
tuple!(A 0 B 1);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5 G 6);

/// The return type of a froodi constructor.
type Instantiated<T> = Result<T, InstantiateErrorKind>;

fn handler<P: Injected>(
    Inject(user): Inject<User>,
    parts: InjectCustom<P::Parameters>,
) -> Instantiated<Arc<Handler<P>>> {
    Ok(Arc::new(Handler { user, parts: P::from_parameters(parts.0) }))
}

fn repository<const N: usize>(
    Inject(transaction): Inject<Transaction>,
) -> Instantiated<Repository<N>> {
    Ok(Repository { transaction })
}

fn use_case<const N: usize>(
    Inject(repository): Inject<Repository<N>>,
    Inject(transaction): Inject<Transaction>,
    Inject(clock): Inject<Clock>,
) -> Instantiated<UseCase<N>> {
    Ok(UseCase { repository, transaction, clock })
}

/// Returns the froodi context that provides the user to a request's scope.
fn with_user() -> Context {
    let mut context = Context::new();
    context.insert(User(3));
    context
}

pub fn wire() -> Container {
    macro_rules! wire {
        ($($n:literal)*) => {
            Container::new(registry! {
                scope(App) [provide(|| Ok(Pool(1))), provide(|| Ok(Clock(2)))],
                scope(Request) [
                    provide(|| Ok(User(0))),
                    provide(
                        |Inject(pool)| Ok(Transaction::begin(pool)),
                        finalizer = |transaction: Arc<Transaction>| transaction.finish()
                    ),
                    $(provide(repository::<$n>), provide(use_case::<$n>),)*
                    provide(handler::<Small>), provide(handler::<Medium>), provide(handler::<Large>),
                ],
            })
        };
    }
    with_service_numbers!(wire)
}

pub fn wire_async() -> async_impl::Container {
    macro_rules! wire {
        ($($n:literal)*) => {
            async_impl::Container::new(registry! {
                scope(App) [provide(async || Ok(Pool(1))), provide(async || Ok(Clock(2)))],
                scope(Request) [
                    provide(async || Ok(User(0))),
                    provide(
                        async |Inject(pool)| Ok(Transaction::begin(pool)),
                        finalizer = async |transaction: Arc<Transaction>| transaction.finish()
                    ),
                    $(
                        provide(async |transaction| repository::<$n>(transaction)),
                        provide(async |repository, transaction, clock| use_case::<$n>(repository, transaction, clock)),
                    )*
                    provide(async |user, parts| handler::<Small>(user, parts)),
                    provide(async |user, parts| handler::<Medium>(user, parts)),
                    provide(async |user, parts| handler::<Large>(user, parts)),
                ],
            })
        };
    }
    with_service_numbers!(wire)
}

impl Server for Container {
    async fn serve<P: HandlerDependencies>(&self) -> Arc<Handler<P>> {
        let scope = self.clone().enter().with_context(with_user()).build().unwrap();
        let handler = scope.get_transient().unwrap();
        scope.close();
        handler
    }
}

impl Server for async_impl::Container {
    async fn serve<P: HandlerDependencies>(&self) -> Arc<Handler<P>> {
        let scope = self.clone().enter().with_context(with_user()).build().unwrap();
        let handler = scope.get_transient().await.unwrap();
        scope.close().await;
        handler
    }
}
