//! The async driver, for when async constructors may have to run.
//!
//! Services are built in the same order as by the sync driver, and by the same steps. First a
//! [`Preparation`] builds a constructor's first dependencies, up to the last one that needs
//! awaiting. The constructor then takes the rest as usual.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::{self, Poll, ready};

use futures_util::future::BoxFuture;
use tracing::Span;

use super::arguments::FAILURE_STORES_ERROR;
use super::filling::Filling;
use crate::background::{PollPriority, Waiter};
use crate::engine::construction::arguments::{Argument, Arguments};
use crate::engine::construction::attempt::Attempt;
use crate::engine::construction::context::Context;
use crate::engine::construction::producer::Producer;
use crate::engine::plan::recipe::{AsyncConstructor, Build};
use crate::error::{Error, Result};
use crate::lifetime::Lifetime;
use crate::stack::{self, errors};
use crate::storage::{Found, Instance};
use crate::timer::yield_now;

impl Producer {
    /// [`get`](Self::get), awaiting what it must.
    fn get_async<'a>(
        &'a self,
        context: &'a Context<'a>,
        argument: Argument<'a>,
    ) -> BoxFuture<'a, Result<Instance>> {
        match self.lifetime {
            Lifetime::Transient => Box::pin(Creation::new(self, context, None, argument)),
            Lifetime::Pooled { .. } => self.get_pooled_async(context),
            _ => self.get_from_slot_async(context),
        }
    }

    fn get_from_slot_async<'a>(
        &'a self,
        context: &'a Context<'a>,
    ) -> BoxFuture<'a, Result<Instance>> {
        Box::pin(async move {
            let (mut thread, mut span) = (None, None);
            let cache_location = self.cache_location(context, &mut thread)?;
            let is_prepared = self.claims_late() && self.dependencies_await(context);
            if is_prepared {
                span = self.span();
                let mut preparation = Preparation::new(self, None);
                poll_fn(|cx| {
                    let _span = span.as_deref().map(Span::enter);
                    preparation.poll(context, cx)
                })
                .await?;
            }
            let (claim, suspends) = loop {
                let suspends = !is_prepared && self.creation_awaits(context);
                match cache_location.store().try_find(self.id, suspends) {
                    Some(Found::Filled(instance)) => return Ok(instance),
                    Some(Found::Claimed(claim)) => break (claim, suspends),
                    None => {
                        let frame = cache_location.frame(self.id, context);
                        cache_location
                            .store()
                            .wait_while_claimed(self.id, frame, context.origin)
                            .await?;
                    }
                }
            };
            let span = span.or_else(|| self.span());
            if !suspends {
                return self.fill((cache_location, claim), context, span.as_deref());
            }
            let filling = Filling::begin(self, (cache_location, claim), context, true);
            let own = filling.context(context);
            // Awaiting a reference spares the stack of a debug build a copy at each link of a chain.
            let built =
                (&mut Creation::new(self, own.as_ref().unwrap_or(context), span.as_deref(), None))
                    .await;
            filling.finish(self, built)
        })
    }

    /// Gives an async constructor its parameters, and returns its future.
    fn start(
        &self,
        constructor: &dyn AsyncConstructor,
        context: &Context<'_>,
        argument: Argument<'_>,
        supplied: &mut [Option<Instance>],
    ) -> Result<BoxFuture<'static, anyhow::Result<Instance>>> {
        let mut arguments =
            Arguments::new(context, &self.links, argument.map(|it| it as _), supplied);
        let started = constructor.start(&mut arguments);
        arguments.finish().map(|()| started.expect(FAILURE_STORES_ERROR))
    }

    fn get_pooled_async<'a>(&'a self, context: &'a Context<'a>) -> BoxFuture<'a, Result<Instance>> {
        Box::pin(async move {
            if let Some(idle) = self.check_out(context)? {
                return Ok(idle);
            }
            let attempt = Attempt::for_long_lived(context.root, (self.id, self.lifetime), None);
            let span = self.span();
            let built = Creation::new(self, &attempt.context(context), span.as_deref(), None).await;
            self.add_to_pool(context, attempt, built)
        })
    }
}

/// [`Producer::create`], awaiting what it must. Like a preparation, it enters the trail anew on each
/// poll, so that the trail follows a task between threads.
struct Creation<'a> {
    producer: &'a Producer,
    context: &'a Context<'a>,
    span: Option<&'a Span>,
    preparation: Preparation<'a>,
    constructor: Option<BoxFuture<'static, anyhow::Result<Instance>>>,
}

impl<'a> Creation<'a> {
    #[inline]
    fn new(
        producer: &'a Producer,
        context: &'a Context<'a>,
        span: Option<&'a Span>,
        argument: Argument<'a>,
    ) -> Self {
        let preparation = Preparation::new(producer, argument);
        Self { producer, context, span, preparation, constructor: None }
    }

    /// Calls the constructor, once its dependencies need no more awaiting.
    fn construct(&mut self, cx: &mut task::Context<'_>) -> Poll<Result<Instance>> {
        let (producer, Preparation { argument, supplied, .. }) =
            (self.producer, &mut self.preparation);
        let argument = argument.take();
        let Build::Async(constructor) = &producer.build else {
            return Poll::Ready(producer.create(self.context, argument, supplied));
        };
        let frame = stack::push(self.context.frame(producer.id))?;
        let future = match &mut self.constructor {
            Some(future) => future,
            none => {
                none.insert(producer.start(&**constructor, self.context, argument, supplied)?)
            }
        };
        let made = ready!(future.as_mut().poll(cx));
        let instance = made.map_err(|cause| errors::failed(producer.id, cause))?;
        drop(frame);
        let instance = match &producer.hooks {
            Some(hooks) => producer.apply_hooks(hooks, instance, self.context)?,
            None => instance,
        };
        // This comes after the hooks are recorded, so that the new instance is disposed in any case.
        producer.check_dependencies_not_disposed(self.context)?;
        Poll::Ready(Ok(instance))
    }
}

impl Future for Creation<'_> {
    type Output = Result<Instance>;

    fn poll(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        let _thread_context = (this.span.map(Span::enter), this.context.guard_locator());
        if this.constructor.is_none() {
            this.producer.require_owner(this.context)?;
            ready!(this.preparation.poll(this.context, cx))?;
        }
        this.construct(cx)
    }
}

/// Builds a constructor's dependencies in order, until the rest need no awaiting.
struct Preparation<'a> {
    producer: &'a Producer,
    /// The position of the next dependency, or of the one that is being awaited.
    position: usize,
    awaited: Option<BoxFuture<'a, Result<Instance>>>,
    argument: Argument<'a>,
    supplied: Vec<Option<Instance>>,
}

impl<'a> Preparation<'a> {
    #[inline]
    fn new(producer: &'a Producer, argument: Argument<'a>) -> Self {
        Self { producer, position: 0, awaited: None, argument, supplied: Vec::new() }
    }

    fn poll(&mut self, context: &'a Context<'a>, cx: &mut task::Context<'_>) -> Poll<Result<()>> {
        let _frame = stack::push(context.frame(self.producer.id))?;
        loop {
            if let Some(awaited) = &mut self.awaited {
                let instance = ready!(awaited.as_mut().poll(cx))?;
                self.awaited = None;
                self.producer.check_dependencies_not_disposed(context)?;
                self.supply(instance);
                if !self.producer.dependencies_await(context) {
                    return Poll::Ready(Ok(()));
                }
            }
            self.awaited = self.next_to_await(context)?;
            if self.awaited.is_none() {
                return Poll::Ready(Ok(()));
            }
        }
    }

    /// Builds what comes before the next service that needs a future, and gives that future.
    fn next_to_await(
        &mut self,
        context: &'a Context<'a>,
    ) -> Result<Option<BoxFuture<'a, Result<Instance>>>> {
        while let Some(next) = self.producer.dependencies_to_prepare().get(self.position) {
            let next = &next.producer;
            // Decorators pass the argument on to what they wrap, which is their first dependency.
            let argument = self.argument.take_if(|_| self.producer.id.wraps(next.id));
            if next.is_available_without_building(context) {
                self.position += 1;
            } else if next.must_await(context) {
                return Ok(Some(next.get_async(context, argument)));
            } else {
                self.supply(next.get(context, &mut { argument })?);
            }
        }
        Ok(None)
    }

    /// Keeps the instance of the next dependency for the constructor, and moves past it.
    fn supply(&mut self, instance: Instance) {
        let provider = &self.producer.dependencies_to_prepare()[self.position];
        // The constructor can get the same again if it stays cached, and that spares an allocation.
        if !provider.producer.lifetime.is_cached_across_threads() {
            self.supplied.resize(self.position, None);
            self.supplied.push(Some(provider.supply(instance)));
        }
        self.position += 1;
    }
}

impl Context<'_> {
    /// Gets an instance for an async caller in user code. If that fails, it waits for the hooks of what
    /// was built and could not be handed out.
    pub(crate) async fn await_instance(
        &self,
        producer: &Producer,
        mut argument: Argument<'_>,
    ) -> Result<Instance> {
        let has_argument = argument.is_some();
        if !has_argument {
            Self::check_reentry(producer)?;
        }
        loop {
            let mut getting = producer.get_async(self, argument.take().map(|it| it as _));
            // This is `Background::poll_jobs_during` without its stack frames, which each link of a chain would have.
            let mut waiter = Waiter::default();
            let got = poll_fn(|cx| {
                waiter.poll(&self.root.background, PollPriority::Low, cx, |it| {
                    getting.as_mut().poll(it)
                })
            })
            .await;
            drop((getting, waiter));
            match got {
                // Another task claimed a slot between our finding nothing to await and our getting there.
                Err(error) if error.is_worth_retrying() && !has_argument => yield_now().await,
                Err(error) => return Err(self.after_disposals(error).await),
                Ok(instance) => return Ok(instance),
            }
        }
    }

    #[cold]
    pub(crate) fn after_disposals(&self, error: Error) -> BoxFuture<'_, Error> {
        Box::pin(self.root.background.poll_jobs_during(PollPriority::Low, error.after_disposals()))
    }
}
