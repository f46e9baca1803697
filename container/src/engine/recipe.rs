//! The typed half of a registration: its constructor and hooks, waiting to be linked.

use std::any::Any;
use std::sync::Arc;

use futures_util::future::{BoxFuture, FutureExt, ready};

use super::producer::Coming;
use super::{
    AnyProducer, AnyProvider, AnyView, Linker, Parameters, Prefetched, Producer, Profile, view,
};
use crate::error::Result;
use crate::key::Service;
use crate::resolve::{Context, Id, Resolver, faults, trail};
use crate::storage::{Codec, Hook, Outcome};

type Call<R> = Box<dyn Fn(&Context<'_>) -> Result<R> + Send + Sync>;

/// A constructor bound to the providers of its dependencies. It runs as a step of the trail.
pub(super) struct Make<T: ?Sized> {
    /// For an async constructor, this is the refusal to run it.
    pub now: Call<Arc<T>>,
    later: Option<Call<Coming<'static, T>>>,
}

impl<T: ?Sized + Service> Make<T> {
    fn new(id: Id, make: impl Fn(&Context<'_>) -> Result<Arc<T>> + Send + Sync + 'static) -> Self {
        Self { now: on_trail(id, make), later: None }
    }

    pub fn start(&self, id: Id, prefetched: &Prefetched, cx: &Context<'_>) -> Coming<'static, T> {
        let cx = Context { prefetched: Some(prefetched), ..*cx };
        match self.later.as_ref().map(|start| start(&cx)) {
            None => Box::pin(ready((self.now)(&cx))),
            Some(Ok(coming)) => trail::enter_on_poll(id, coming),
            Some(Err(error)) => Box::pin(ready(Err(error))),
        }
    }
}

fn on_trail<R>(
    id: Id,
    call: impl Fn(&Context<'_>) -> Result<R> + Send + Sync + 'static,
) -> Call<R> {
    Box::new(move |cx| {
        let _step = trail::enter(id)?;
        call(cx)
    })
}

type Bind<T> = Box<dyn Fn(Id, &mut Linker<'_>) -> Make<T> + Send + Sync>;

pub(crate) struct Recipe<T: ?Sized> {
    bind: Bind<T>,
    codec: Codec<T>,
    pub hooks: Hooks<T>,
}

impl<T: Service> Recipe<T> {
    pub fn function<P: Parameters>(
        function: impl Fn(P, &Context<'_>) -> anyhow::Result<T> + Send + Sync + 'static,
    ) -> Self {
        let function = Arc::new(function);
        Self::new(Codec::SIZED, move |id, linker| {
            let (function, links) = (function.clone(), P::link_all(linker));
            Make::new(id, move |cx| match function(P::fetch_all(&links, cx)?, cx) {
                Ok(value) => Ok(Arc::new(value)),
                Err(cause) => Err(faults::failed(id, cause)),
            })
        })
    }

    pub fn future<P: Parameters, F, E: Into<anyhow::Error>>(
        function: impl Fn(P) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<T, E>> + Send + 'static,
    {
        let function = Arc::new(function);
        Self::new(Codec::SIZED, move |id, linker| {
            let (function, links) = (function.clone(), P::link_all(linker));
            let share = move |made: Result<T, E>| {
                made.map(Arc::new).map_err(|it| faults::failed(id, it.into()))
            };
            let start =
                move |cx: &Context<'_>| Ok(function(P::fetch_all(&links, cx)?).map(share).boxed());
            Make {
                now: Box::new(move |_| Err(faults::needs_await(id))),
                later: Some(on_trail(id, start)),
            }
        })
    }
}

impl<T: ?Sized + Service> Recipe<T> {
    pub fn delegate(
        delegate: impl Fn(&Resolver<'_>) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Self {
        let delegate = Arc::new(delegate);
        Self::new(Codec::NESTED, move |id, _| {
            let delegate = delegate.clone();
            Make::new(id, move |cx| {
                delegate(&Resolver::new(id, cx)).map_err(|cause| faults::failed(id, cause))
            })
        })
    }

    pub fn instance(instance: Arc<T>) -> Self {
        Self::new(Codec::NESTED, move |id, _| {
            let instance = instance.clone();
            Make::new(id, move |_| Ok(instance.clone()))
        })
    }

    /// `provide` fills the scope's slot directly, so this runs only in a scope that was not given
    /// the value, and looks in the scopes around it.
    pub fn input() -> Self {
        Self::new(Codec::NESTED, |id, _| {
            Make::new(id, move |cx| {
                let mut scopes = cx.scope.into_iter().flat_map(|scope| scope.lineage());
                let provided = scopes.find_map(|scope| scope.owner.cache.peek(id));
                provided.map(Codec::NESTED.restore).ok_or_else(|| faults::not_provided(id))
            })
        })
    }

    fn new(
        codec: Codec<T>,
        bind: impl Fn(Id, &mut Linker<'_>) -> Make<T> + Send + Sync + 'static,
    ) -> Self {
        Self { bind: Box::new(bind), codec, hooks: Hooks::default() }
    }
}

pub(crate) trait AnyRecipe: Any + Send + Sync {
    fn hook_counts(&self) -> HookCounts;
    fn own_view(&self) -> Arc<dyn AnyView>;
    fn link(&self, profile: Profile, linker: Linker<'_>, with_hooks: bool) -> Arc<dyn AnyProducer>;
}

impl<T: ?Sized + Service> AnyRecipe for Recipe<T> {
    fn hook_counts(&self) -> HookCounts {
        let Hooks { create, recycle, dispose } = &self.hooks;
        HookCounts { create: create.len(), recycle: recycle.len(), dispose: dispose.len() }
    }

    fn own_view(&self) -> Arc<dyn AnyView> {
        view(|it: Arc<T>| it)
    }

    fn link(
        &self,
        profile: Profile,
        mut linker: Linker<'_>,
        with_hooks: bool,
    ) -> Arc<dyn AnyProducer> {
        let make = (self.bind)(profile.id, &mut linker);
        let hooks = if with_hooks { self.hooks.clone() } else { Hooks::default() };
        Arc::new(Producer::new(profile.calling(linker), make, self.codec, hooks))
    }
}

type Check<T> = Arc<dyn Fn(&T) -> anyhow::Result<()> + Send + Sync>;
type Dispose<T> = Arc<dyn Fn(&T, Outcome) -> anyhow::Result<()> + Send + Sync>;
type DisposeAsync<T> =
    Arc<dyn Fn(Arc<T>, Outcome) -> BoxFuture<'static, anyhow::Result<()>> + Send + Sync>;

pub(crate) struct Hooks<T: ?Sized> {
    pub create: Vec<Check<T>>,
    pub recycle: Vec<Check<T>>,
    pub dispose: Vec<DisposeHook<T>>,
}

pub(crate) struct HookCounts {
    pub create: usize,
    pub recycle: usize,
    pub dispose: usize,
}

pub(crate) enum DisposeHook<T: ?Sized> {
    Sync(Dispose<T>),
    Async(DisposeAsync<T>),
}

impl<T: ?Sized + Service> DisposeHook<T> {
    pub(super) fn bind(&self, instance: Arc<T>) -> Hook {
        match self.clone() {
            Self::Sync(hook) => Hook::Sync(Box::new(move |outcome| hook(&instance, outcome))),
            Self::Async(hook) => Hook::Async(Box::new(move |outcome| hook(instance, outcome))),
        }
    }
}

impl<T: ?Sized> Clone for DisposeHook<T> {
    fn clone(&self) -> Self {
        match self {
            Self::Sync(hook) => Self::Sync(hook.clone()),
            Self::Async(hook) => Self::Async(hook.clone()),
        }
    }
}

impl<T: ?Sized> Clone for Hooks<T> {
    fn clone(&self) -> Self {
        Self {
            create: self.create.clone(),
            recycle: self.recycle.clone(),
            dispose: self.dispose.clone(),
        }
    }
}

impl<T: ?Sized> Default for Hooks<T> {
    fn default() -> Self {
        Self { create: Vec::new(), recycle: Vec::new(), dispose: Vec::new() }
    }
}

/// A decorator bound to the providers of its dependencies.
type Layer<T> = Box<dyn Fn(Arc<T>, &Context<'_>) -> Result<Arc<T>> + Send + Sync>;

type BindLayer<T> = Box<dyn Fn(&mut Linker<'_>) -> Layer<T> + Send + Sync>;

struct DecoratorRecipe<T: ?Sized>(BindLayer<T>);

pub(crate) fn decorator<T: ?Sized + Service, P: Parameters>(
    wrap: impl Fn(Arc<T>, P) -> Arc<T> + Send + Sync + 'static,
) -> Arc<dyn AnyDecorator> {
    let wrap = Arc::new(wrap);
    Arc::new(DecoratorRecipe::<T>(Box::new(move |linker| {
        let (wrap, links) = (wrap.clone(), P::link_all(linker));
        Box::new(move |inner, cx| Ok(wrap(inner, P::fetch_all(&links, cx)?)))
    })))
}

pub(crate) trait AnyDecorator: Any + Send + Sync {
    fn own_view(&self) -> Arc<dyn AnyView>;

    /// Links all the `layers` of this decorator's type around `inner`, as one service.
    fn link(
        &self,
        profile: Profile,
        linker: Linker<'_>,
        inner: Arc<dyn AnyProvider>,
        layers: &[&dyn AnyDecorator],
    ) -> Arc<dyn AnyProducer>;
}

impl<T: ?Sized + Service> AnyDecorator for DecoratorRecipe<T> {
    fn own_view(&self) -> Arc<dyn AnyView> {
        view(|it: Arc<T>| it)
    }

    fn link(
        &self,
        profile: Profile,
        mut linker: Linker<'_>,
        inner: Arc<dyn AnyProvider>,
        layers: &[&dyn AnyDecorator],
    ) -> Arc<dyn AnyProducer> {
        let inner = linker.call::<T>(inner);
        let typed = layers
            .iter()
            .map(|&layer| (layer as &dyn Any).downcast_ref::<Self>().expect("one type"));
        let layers: Vec<_> = typed.map(|layer| layer.0(&mut linker)).collect();
        let make = Make::new(profile.id, move |cx| {
            layers.iter().try_fold(inner.get(cx)?, |it, layer| layer(it, cx))
        });
        Arc::new(Producer::new(profile.calling(linker), make, Codec::NESTED, Hooks::default()))
    }
}
