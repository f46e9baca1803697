use std::any::Any;
use std::sync::Arc;

use futures_util::future::{BoxFuture, ready};
use parking_lot::Mutex;

use crate::engine::{AnyProvider, Coming, Prefetched, Provider};
use crate::error::Result;
use crate::key::Service;
use crate::resolve::{Id, Root, ScopeState, faults, trail};
use crate::storage::{Holder, Hook, Owner, PerResolve, Ticket};

/// What a resolve carries down to each constructor.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub(crate) root: &'a Arc<Root>,
    pub(crate) scope: Option<&'a Arc<ScopeState>>,
    pub(crate) per_resolve: &'a PerResolve,
    /// The long-lived service that is being built, if any. There is then no scope.
    pub(crate) holder: Option<&'a Holder<'a>>,
    /// Set for the one constructor whose dependencies have just been awaited.
    pub(crate) prefetched: Option<&'a Prefetched>,
    /// A `Mutex<Option<A>>` with the run-time argument of the factory that is being called.
    pub(crate) argument: Option<&'a (dyn Any + Send + Sync)>,
    /// The cached services that were under construction when the calling handle was made.
    pub(crate) origin: &'a [Id],
}

impl<'a> Context<'a> {
    #[inline]
    pub(crate) fn new(
        root: &'a Arc<Root>,
        scope: Option<&'a Arc<ScopeState>>,
        per_resolve: &'a PerResolve,
    ) -> Self {
        Self {
            root,
            scope,
            per_resolve,
            holder: None,
            prefetched: None,
            argument: None,
            origin: &[],
        }
    }

    pub(crate) fn take_argument<A: 'static>(&self) -> A {
        // A factory of `()` is resolved like any service, with no argument in the context.
        let unit = Mutex::new(Some(()));
        let slot = self.argument.and_then(|it| it.downcast_ref::<Mutex<Option<A>>>());
        let slot = slot.or_else(|| (&unit as &dyn Any).downcast_ref());
        slot.and_then(|slot| slot.lock().take())
            .expect("only a `Factory` with an argument reaches this key")
    }

    pub(crate) fn is_open(&self) -> bool {
        self.scope.map_or_else(|| self.root.is_open(), |scope| scope.is_open())
    }

    /// The scope or, without one, the container.
    pub(crate) fn owner(&self) -> &'a Owner {
        self.scope.map_or(&self.root.owner, |scope| &scope.owner)
    }

    /// Whether anybody would dispose what is built here.
    pub(crate) fn has_owner(&self) -> bool {
        self.scope.is_some() || self.holder.is_some()
    }

    pub(crate) fn adopt(&self, service: Id, hooks: Vec<Hook>) -> Result<()> {
        match (self.scope, self.holder) {
            (Some(scope), _) => scope.owner.adopt(service, Ticket::NONE, hooks),
            (None, Some(holder)) => self.root.owner.adopt(service, holder.charge(), hooks),
            (None, None) => Err(faults::ownerless(service)),
        }
    }

    /// Checks a call that comes from user code, which may itself be a constructor.
    #[inline]
    pub(crate) fn admit(&self, target: &dyn AnyProvider) -> Result<()> {
        // A factory may call itself with another argument; the depth limit bounds that.
        if trail::length() > 0 && self.argument.is_none() {
            trail::forbid_reentry(target)?;
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn call<T: ?Sized + Service>(&self, provider: &Provider<T>) -> Result<Arc<T>> {
        self.admit(provider)?;
        provider.get(self)
    }

    pub(crate) fn call_async<T: ?Sized + Service>(
        &'a self,
        provider: &'a Provider<T>,
    ) -> Coming<'a, T> {
        match self.admit(provider) {
            Ok(()) => self.sweeping(provider.get_async(self)),
            Err(error) => Box::pin(ready(Err(error))),
        }
    }

    /// If `work` fails, runs the async hooks of what it built and could not hand out.
    pub(crate) fn sweeping<R: Send + 'a>(
        &'a self,
        work: BoxFuture<'a, Result<R>>,
    ) -> BoxFuture<'a, Result<R>> {
        Box::pin(async {
            let result = work.await;
            if result.is_err() {
                self.sweep().await;
            }
            result
        })
    }

    pub(crate) fn sweep(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            if let Some(scope) = self.scope {
                scope.owner.sweep().await;
            }
            let mut next = Some(self.root);
            while let Some(root) = next {
                root.owner.sweep().await;
                next = root.parent();
            }
        })
    }
}
