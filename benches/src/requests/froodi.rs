//! Of the peers, only froodi has both values given to a scope and hooks that run when it closes.

use std::sync::Arc;

use froodi::DefaultScope::{App, Request};
use froodi::registry;
use froodi::{Container, Context, Inject, InjectCustom, InstantiateErrorKind, async_impl};

use super::{Clock, Handler, Large, Medium, Parts, Pool, Repository, Server, Small};
use super::{Transaction, UseCase, User, each_number};

/// froodi's parameters for the parts of a handler.
trait Injected {
    type Parameters;

    fn unwrap(parameters: Self::Parameters) -> Self;
}

impl<T> Injected for Arc<T> {
    type Parameters = Inject<T>;

    fn unwrap(parameters: Inject<T>) -> Self {
        parameters.0
    }
}

macro_rules! tuple {
    ($($P:ident $index:tt)*) => {
        impl<$($P: Injected),*> Injected for ($($P,)*) {
            type Parameters = ($($P::Parameters,)*);

            fn unwrap(parameters: Self::Parameters) -> Self {
                ($($P::unwrap(parameters.$index),)*)
            }
        }
    };
}

tuple!(A 0);
tuple!(A 0 B 1);
tuple!(A 0 B 1 C 2 D 3 E 4 F 5 G 6);

type Made<T> = Result<T, InstantiateErrorKind>;

fn handler<P: Injected>(
    Inject(user): Inject<User>,
    parts: InjectCustom<P::Parameters>,
) -> Made<Arc<Handler<P>>> {
    Ok(Arc::new(Handler { user, parts: P::unwrap(parts.0) }))
}

fn repository<const N: usize>(Inject(transaction): Inject<Transaction>) -> Made<Repository<N>> {
    Ok(Repository { transaction })
}

fn use_case<const N: usize>(
    Inject(repository): Inject<Repository<N>>,
    Inject(transaction): Inject<Transaction>,
    Inject(clock): Inject<Clock>,
) -> Made<UseCase<N>> {
    Ok(UseCase { repository, transaction, clock })
}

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
    each_number!(wire)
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
                        provide(async |a| repository::<$n>(a)),
                        provide(async |a, b, c| use_case::<$n>(a, b, c)),
                    )*
                    provide(async |user, parts| handler::<Small>(user, parts)),
                    provide(async |user, parts| handler::<Medium>(user, parts)),
                    provide(async |user, parts| handler::<Large>(user, parts)),
                ],
            })
        };
    }
    each_number!(wire)
}

impl Server for Container {
    async fn serve<P: Parts>(&self) -> Arc<Handler<P>> {
        let scope = self.clone().enter().with_context(with_user()).build().unwrap();
        let handler = scope.get_transient().unwrap();
        scope.close();
        handler
    }
}

impl Server for async_impl::Container {
    async fn serve<P: Parts>(&self) -> Arc<Handler<P>> {
        let scope = self.clone().enter().with_context(with_user()).build().unwrap();
        let handler = scope.get_transient().await.unwrap();
        scope.close().await;
        handler
    }
}
