//! The code of a registration, waiting to be linked to the providers of its dependencies.

use std::sync::Arc;

use futures_util::future::{BoxFuture, FutureExt};

use super::linker::downcast;
use crate::declare::Code;
use crate::engine::{Context, Hooks, LentParameters, Linker, Parameters, Provider, Supplied, View};
use crate::error::Result;
use crate::key::Service;
use crate::storage::{Erasure, Instance};
use crate::trail::{self, ServiceId, faults};

pub(crate) type Call<R> =
    Box<dyn Fn(&Context<'_>, Option<&mut Supplied<'_>>) -> Result<R> + Send + Sync>;

/// A [`Call`] with nothing supplied, which is all that the sync path needs.
pub(crate) type PlainCall<T> = Box<dyn Fn(&Context<'_>) -> Result<Arc<T>> + Send + Sync>;

/// A constructor that fetches its own dependencies, and runs as a step of the trail.
pub(crate) struct LinkedConstructor {
    /// For an async constructor, this is the refusal to run it.
    pub call: Call<Instance>,
    /// A [`TypedConstructor`], for the providers that can go round the producer.
    pub typed: Option<Code>,
    pub start: Option<Call<BoxFuture<'static, Result<Instance>>>>,
}

pub(crate) struct TypedConstructor<T: ?Sized> {
    pub call: Call<Arc<T>>,
    /// Each provider gets a copy of its own, which spares each resolve a pointer.
    pub copy_plain: Box<dyn Fn() -> PlainCall<T> + Send + Sync>,
}

impl LinkedConstructor {
    fn new<T: ?Sized + Service>(
        erasure: &'static Erasure<T>,
        call: impl Fn(&Context<'_>, Option<&mut Supplied<'_>>) -> Result<Arc<T>>
        + Clone
        + Send
        + Sync
        + 'static,
        plain: impl Fn(&Context<'_>) -> Result<Arc<T>> + Clone + Send + Sync + 'static,
    ) -> Self {
        let original = plain.clone();
        let copy_plain = Box::new(move || Box::new(original.clone()) as PlainCall<T>);
        let typed = Arc::new(TypedConstructor { call: Box::new(call.clone()), copy_plain });
        let call: Call<_> = Box::new(move |cx, supplied| {
            if supplied.is_some() { call(cx, supplied) } else { plain(cx) }.map(erasure.erase)
        });
        Self { call, typed: Some(typed), start: None }
    }

    fn from_call<T: ?Sized + Service>(
        call: impl Fn(&Context<'_>, Option<&mut Supplied<'_>>) -> Result<Arc<T>>
        + Clone
        + Send
        + Sync
        + 'static,
    ) -> Self {
        Self::new(Erasure::NESTED, call.clone(), move |cx| call(cx, None))
    }
}

type Link = Box<dyn Fn(ServiceId, &mut Linker<'_>) -> LinkedConstructor + Send + Sync>;

pub(crate) struct Recipe {
    pub link: Link,
    pub own_view: View,
    pub holders: fn(&Instance) -> usize,
    pub hooks: Hooks,
}

/// A recipe, and how to get at the instances that it makes.
pub(crate) type TypedRecipe<T> = (Recipe, &'static Erasure<T>);

impl Recipe {
    /// A sync constructor. It may take its run-time argument from what was supplied.
    pub fn function<P: LentParameters, T: ?Sized + Service>(
        erasure: &'static Erasure<T>,
        function: impl Fn(
            P::Lent<'_>,
            &Context<'_>,
            Option<&mut Supplied<'_>>,
        ) -> anyhow::Result<Arc<T>>
        + Send
        + Sync
        + 'static,
    ) -> TypedRecipe<T> {
        let function = Arc::new(function);
        Self::new(erasure, move |id, linker| {
            let (function, links) = (function.clone(), P::link_all(linker));
            let (function_too, links_too) = (function.clone(), links.clone());
            LinkedConstructor::new(
                erasure,
                move |cx, supplied| construct::<P, T>(id, &*function, &links, cx, supplied),
                move |cx| construct::<P, T>(id, &*function_too, &links_too, cx, None),
            )
        })
    }

    /// An async constructor. `finish` makes the instance of what its future gives.
    pub fn future<P: Parameters, T: Service, F: Future + Send + 'static>(
        function: impl Fn(P, Option<&mut Supplied<'_>>) -> F + Send + Sync + 'static,
        finish: impl Fn(F::Output) -> anyhow::Result<Arc<T>> + Copy + Send + Sync + 'static,
    ) -> TypedRecipe<T> {
        let function = Arc::new(function);
        Self::new(Erasure::<T>::SIZED, move |id, linker| {
            let (function, links) = (function.clone(), P::link_all(linker));
            let erase = move |made| match finish(made) {
                Ok(instance) => Ok(instance as Instance),
                Err(cause) => Err(faults::failed(id, cause)),
            };
            let start: Call<_> = Box::new(move |cx, mut supplied| {
                let _step = trail::enter(id)?;
                let mut kept = P::NOTHING_KEPT;
                let parameters = P::lend_all(&links, &mut kept, cx, &mut supplied)?;
                Ok(function(parameters, supplied).map(erase).boxed())
            });
            let call: Call<_> = Box::new(move |_, _| Err(faults::needs_await(id)));
            LinkedConstructor { call, typed: None, start: Some(start) }
        })
    }

    /// `provide` fills the scope's slot directly, so this runs only in a scope that was not given
    /// the value, and looks in the scopes around it.
    pub fn input<T: ?Sized + Service>() -> TypedRecipe<T> {
        let erasure = Erasure::<T>::NESTED;
        Self::new(erasure, move |id, _| {
            LinkedConstructor::from_call(move |cx, _| {
                let provided = cx.scope.and_then(|scope| scope.input(id));
                provided.map(erasure.restore).ok_or_else(|| faults::not_provided(id))
            })
        })
    }

    /// From now on its own type is `T`. Hooks and views made before go on reading it as they did.
    pub fn read_as<T: ?Sized + Service>(&mut self, erasure: &'static Erasure<T>) {
        (self.own_view, self.holders) = (View::identity(erasure), erasure.holders);
    }

    fn new<T: ?Sized + Service>(
        erasure: &'static Erasure<T>,
        link: impl Fn(ServiceId, &mut Linker<'_>) -> LinkedConstructor + Send + Sync + 'static,
    ) -> TypedRecipe<T> {
        let (link, own_view) = (Box::new(link), View::identity(erasure));
        (Self { link, own_view, holders: erasure.holders, hooks: Hooks::default() }, erasure)
    }
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn construct<P: LentParameters, T: ?Sized>(
    id: ServiceId,
    function: &impl Fn(P::Lent<'_>, &Context<'_>, Option<&mut Supplied<'_>>) -> anyhow::Result<Arc<T>>,
    links: &P::Links,
    cx: &Context<'_>,
    mut supplied: Option<&mut Supplied<'_>>,
) -> Result<Arc<T>> {
    let _step = trail::enter(id)?;
    let mut kept = P::NOTHING_KEPT;
    // No `?`, whose copies of the parameters would swell each level of a debug build's stack.
    P::lend_all(links, &mut kept, cx, &mut supplied).and_then(|parameters| {
        function(parameters, cx, supplied).map_err(|cause| faults::failed(id, cause))
    })
}

/// A decorator that fetches its own dependencies.
type Layer<T> = Box<
    dyn Fn(Arc<T>, &Context<'_>, &mut Option<&mut Supplied<'_>>) -> Result<Arc<T>> + Send + Sync,
>;

type LinkLayer<T> = Box<dyn Fn(ServiceId, &mut Linker<'_>) -> Layer<T> + Send + Sync>;

pub(crate) struct DecoratorRecipe {
    /// A `LinkLayer<T>`.
    layer: Code,
    /// Links all the decorators of the type around a provider, innermost first, as one service.
    pub link: fn(ServiceId, &mut Linker<'_>, Code, &[&Self]) -> LinkedConstructor,
    pub own_view: View,
}

impl DecoratorRecipe {
    pub fn new<T: ?Sized + Service, P: LentParameters>(
        wrap: impl Fn(Arc<T>, P::Lent<'_>) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Self {
        let wrap = Arc::new(wrap);
        let layer: LinkLayer<T> = Box::new(move |id, linker| {
            let (wrap, links) = (wrap.clone(), P::link_all(linker));
            Box::new(move |inner, cx, supplied| {
                let mut kept = P::NOTHING_KEPT;
                let parameters = P::lend_all(&links, &mut kept, cx, supplied)?;
                wrap(inner, parameters).map_err(|cause| faults::failed(id, cause))
            })
        });
        let own_view = View::identity(Erasure::<T>::NESTED);
        Self { layer: Arc::new(layer), link: link_layers::<T>, own_view }
    }
}

fn link_layers<T: ?Sized + Service>(
    id: ServiceId,
    linker: &mut Linker<'_>,
    inner: Code,
    layers: &[&DecoratorRecipe],
) -> LinkedConstructor {
    let inner: Arc<Provider<T>> = linker.record(inner);
    let layers = layers.iter().map(|it| downcast::<LinkLayer<T>>(it.layer.clone())(id, linker));
    let layers: Arc<[_]> = layers.collect();
    LinkedConstructor::from_call(move |cx, mut supplied| {
        let _step = trail::enter(id)?;
        let mut instance = match supplied.as_mut().and_then(|it| it.argument.take()) {
            Some(argument) => inner.get_with(cx, Some(argument))?,
            None => inner.fetch(cx, &mut supplied)?,
        };
        for layer in layers.iter() {
            instance = layer(instance, cx, &mut supplied)?;
        }
        Ok(instance)
    })
}
