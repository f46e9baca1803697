//! The async driver: the code that builds instances when an async constructor may have to run.
//!
//! A constructor fetches its parameters synchronously, so it cannot await them. A [`Preparation`] therefore builds the
//! dependencies in advance, in parameter order, up to the last dependency that needs awaiting. The constructor receives
//! those instances, and fetches its remaining dependencies as usual. As a result, an async resolve builds services in
//! the same order and by the same steps as a sync resolve.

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
    /// Returns a future that yields an instance of the service, awaiting any async constructors. The service's lifetime
    /// decides whether the instance is new or reused.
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

    /// Returns a future that yields the service's cached instance. If no instance is cached, the future builds and
    /// caches one first.
    fn get_from_slot_async<'a>(
        &'a self,
        context: &'a Context<'a>,
    ) -> BoxFuture<'a, Result<Instance>> {
        Box::pin(async move {
            let mut thread = None;
            let mut span = None;
            let cache_location = self.cache_location(context, &mut thread)?;

            // If possible, await the dependencies before claiming the slot. They stay in their own caches, where the
            // constructor will find them. The claim is then never kept across an await, so another caller never has to
            // wait for this future to be polled.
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
                // The slot records whether its claim is kept across an await. If so, a sync caller gets an error
                // instead of blocking, because it might block the very thread that has to poll this future.
                let suspends = !is_prepared && self.creation_awaits(context);
                match cache_location.store().try_find(self.id, suspends) {
                    Some(Found::Filled(instance)) => return Ok(instance),
                    Some(Found::Claimed(claim)) => break (claim, suspends),
                    None => {
                        // Another caller has the claim, or the owner is closing. The wait fails in the second case, and
                        // on a cycle. Otherwise look again, because the other caller may have failed or been cancelled.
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
                // Nothing is left to await, so the sync driver can do the rest.
                return self.fill(cache_location, claim, context, span.as_deref());
            }

            // If this future is dropped during the await below, dropping `filling` releases the claim and disposes the
            // transients that were built for the instance.
            let filling = Filling::begin(self, cache_location, claim, context, true);
            let own_context = filling.context(context);
            let context = own_context.as_ref().unwrap_or(context);
            // The future is awaited by reference. By value, a debug build would keep a copy of it on the stack for each
            // service in a chain of dependencies.
            let built = (&mut Creation::new(self, context, span.as_deref(), None)).await;
            filling.finish(self, built)
        })
    }

    /// Calls an async constructor with its parameters, and returns the constructor's future without polling it.
    fn start(
        &self,
        constructor: &dyn AsyncConstructor,
        context: &Context<'_>,
        argument: Argument<'_>,
        supplied: &mut [Option<Instance>],
    ) -> Result<BoxFuture<'static, anyhow::Result<Instance>>> {
        let mut arguments =
            Arguments::new(context, &self.links, argument.map(|value| value as _), supplied);
        let started = constructor.start(&mut arguments);
        arguments.finish()?;
        Ok(started.expect(FAILURE_STORES_ERROR))
    }

    /// Returns a future that takes an idle instance from the pool, or builds a new instance and adds it to the pool.
    fn get_pooled_async<'a>(&'a self, context: &'a Context<'a>) -> BoxFuture<'a, Result<Instance>> {
        Box::pin(async move {
            if let Some(idle) = self.check_out(context)? {
                return Ok(idle);
            }
            // If this future is dropped during the await below, dropping `attempt` disposes what was built so far.
            let attempt = Attempt::for_long_lived(context.root, self.id, self.lifetime, None);
            let span = self.span();
            let built = Creation::new(self, &attempt.context(context), span.as_deref(), None).await;
            self.add_to_pool(context, attempt, built)
        })
    }
}

/// A future that builds one new instance: it awaits the dependencies, calls the constructor, and applies the hooks.
///
/// Constructors rely on thread-local state: the stack of services under construction, the tracing span, and the
/// container that the service locator returns. A task may move between threads, so each poll sets up that state and
/// restores the previous state before it returns.
struct Creation<'a> {
    producer: &'a Producer,
    context: &'a Context<'a>,
    span: Option<&'a Span>,
    preparation: Preparation<'a>,
    /// The future of the async constructor, once that constructor has been called.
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

    /// Calls the constructor, or polls the future of an async constructor that has already been called. The
    /// dependencies that need awaiting must have been built first.
    fn construct(&mut self, cx: &mut task::Context<'_>) -> Poll<Result<Instance>> {
        let producer = self.producer;
        let argument = self.preparation.argument.take();
        let supplied = &mut self.preparation.supplied;
        let Build::Async(constructor) = &producer.build else {
            // Only the dependencies needed awaiting, so the sync driver can do the rest.
            return Poll::Ready(producer.create(self.context, argument, supplied));
        };

        // The frame lasts for this poll only, because the next poll may be on another thread.
        let frame = stack::push(self.context.frame(producer.id))?;
        let future = match &mut self.constructor {
            Some(future) => future,
            not_started => not_started.insert(producer.start(
                &**constructor,
                self.context,
                argument,
                supplied,
            )?),
        };
        let result = ready!(future.as_mut().poll(cx));
        let instance = result.map_err(|cause| errors::failed(producer.id, cause))?;
        drop(frame);

        let instance = match &producer.hooks {
            Some(hooks) => producer.apply_hooks(hooks, instance, self.context)?,
            None => instance,
        };
        // A close may have disposed a dependency while the constructor was suspended. This check comes after the
        // dispose hooks are registered, so that the new instance is disposed even if the check fails.
        producer.check_dependencies_not_disposed(self.context)?;
        Poll::Ready(Ok(instance))
    }
}

impl Future for Creation<'_> {
    type Output = Result<Instance>;

    fn poll(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        let _entered = this.span.map(Span::enter);
        let _locator_guard = this.context.guard_locator();
        // Until the constructor has been called, each poll continues to build its dependencies.
        if this.constructor.is_none() {
            this.producer.require_owner(this.context)?;
            ready!(this.preparation.poll(this.context, cx))?;
        }
        this.construct(cx)
    }
}

/// The state of an async resolve while it builds a constructor's dependencies in advance, which is necessary because a
/// constructor cannot await its own parameters.
///
/// The dependencies are built in parameter order, up to the last dependency that needs awaiting. The constructor then
/// resolves the rest synchronously.
struct Preparation<'a> {
    producer: &'a Producer,
    /// The index of the dependency that is being awaited, or else of the next dependency to build.
    position: usize,
    /// The future of the dependency that is being awaited, if any.
    awaited: Option<BoxFuture<'a, Result<Instance>>>,
    /// The value that the caller passed to a factory at run time. It is stored here until it is passed to the factory's
    /// constructor.
    argument: Argument<'a>,
    /// The dependencies that have been built for the constructor so far, each at its position among the constructor's
    /// dependencies.
    ///
    /// Singletons and scoped services are left out, because the constructor can fetch them from their caches. To avoid
    /// allocating, the list grows only when an instance is stored, and any skipped positions are then filled with
    /// `None`.
    supplied: Vec<Option<Instance>>,
}

impl<'a> Preparation<'a> {
    #[inline]
    fn new(producer: &'a Producer, argument: Argument<'a>) -> Self {
        Self { producer, position: 0, awaited: None, argument, supplied: Vec::new() }
    }

    /// Builds dependencies until one of them is pending. Returns `Ready` once the constructor can fetch the remaining
    /// dependencies without awaiting.
    fn poll(&mut self, context: &'a Context<'a>, cx: &mut task::Context<'_>) -> Poll<Result<()>> {
        // The frame lasts for this poll only, because the next poll may be on another thread.
        let _frame = stack::push(context.frame(self.producer.id))?;
        loop {
            if let Some(awaited) = &mut self.awaited {
                let instance = ready!(awaited.as_mut().poll(cx))?;
                self.awaited = None;
                // A close may have run during the await. The constructor must not receive a disposed dependency.
                self.producer.check_dependencies_not_disposed(context)?;
                self.supply(instance);
                // That await may also have built everything that the later dependencies would have awaited.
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

    /// Returns a future for the constructor's next dependency that needs awaiting, or `None` if there is no such
    /// dependency left. To keep the order of construction, this method first builds any synchronous dependencies that
    /// come earlier in the constructor's parameters.
    fn next_to_await(
        &mut self,
        context: &'a Context<'a>,
    ) -> Result<Option<BoxFuture<'a, Result<Instance>>>> {
        while let Some(next) = self.producer.dependencies_to_prepare().get(self.position) {
            let next = &next.producer;
            // Decorators pass the run-time argument on to the service that they wrap, which is their first dependency.
            let mut argument = self.argument.take_if(|_| self.producer.id.wraps(next.id));
            if next.is_available_without_building(context) {
                self.position += 1;
            } else if next.must_await(context) {
                return Ok(Some(next.get_async(context, argument)));
            } else {
                // A later dependency may need awaiting, so build this dependency now to keep the order of construction.
                self.supply(next.get(context, &mut argument)?);
            }
        }
        Ok(None)
    }

    /// Saves the instance of the current dependency for the constructor, and advances to the next dependency.
    fn supply(&mut self, instance: Instance) {
        let provider = &self.producer.dependencies_to_prepare()[self.position];
        // The constructor can fetch a scoped service or a singleton from its cache. Not saving those often avoids
        // allocating the list.
        if !provider.producer.lifetime.is_cached_across_threads() {
            self.supplied.resize(self.position, None);
            self.supplied.push(Some(provider.supply(instance)));
        }
        self.position += 1;
    }
}

impl Context<'_> {
    /// Returns an instance from `producer`, for an async resolve that user code has started.
    ///
    /// A failed resolve may leave behind dependencies that were already built and must be disposed. This function
    /// awaits their dispose hooks before it returns the error.
    pub(crate) async fn await_instance(
        &self,
        producer: &Producer,
        mut argument: Argument<'_>,
    ) -> Result<Instance> {
        let has_argument = argument.is_some();
        // A factory may call itself with another argument, which is not a cycle. The depth limit bounds that recursion.
        if !has_argument {
            Self::check_reentry(producer)?;
        }
        loop {
            let mut resolving = producer.get_async(self, argument.take().map(|value| value as _));

            // Poll the container's background jobs as well, because a constructor may be waiting for a resource that
            // only a background close will release. `Background::poll_jobs_during` does the same, but would add its
            // stack frames once for each service in a chain of handles.
            let mut waiter = Waiter::default();
            let result = poll_fn(|cx| {
                waiter.poll(&self.root.background, PollPriority::Low, cx, |cx| {
                    resolving.as_mut().poll(cx)
                })
            })
            .await;
            // Neither the finished future nor the registered waker may stay alive across the awaits below.
            drop(resolving);
            drop(waiter);

            match result {
                // A dependency seemed to need no awaiting, but another task claimed its slot before the sync driver
                // reached it. Let that task run, and start again. A call with a run-time argument cannot start again,
                // because the argument may have been consumed.
                Err(error) if error.is_worth_retrying() && !has_argument => yield_now().await,
                Err(error) => return Err(self.after_disposals(error).await),
                Ok(instance) => return Ok(instance),
            }
        }
    }

    /// Returns a future that waits for the cleanup after a failed resolve, and then yields `error`.
    ///
    /// The cleanup disposes instances that the resolve had already built. It runs in the container's background jobs,
    /// so the future polls those jobs while it waits.
    #[cold]
    pub(crate) fn after_disposals(&self, error: Error) -> BoxFuture<'_, Error> {
        Box::pin(self.root.background.poll_jobs_during(PollPriority::Low, error.after_disposals()))
    }
}
