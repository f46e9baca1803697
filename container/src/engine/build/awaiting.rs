//! Resolving when async constructors may have to run.
//!
//! Services are built in the same order as on the sync path, and by the same code. First a
//! [`Preparation`] obtains a constructor's first dependencies, up to the last one that needs
//! awaiting. The constructor then fetches the rest as usual.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, ready};

use futures_util::future::{BoxFuture, Either, FutureExt};
use smallvec::SmallVec;
use tracing::Span;

use super::producer::{Place, is_traced, shared_context};
use crate::background::{Interest, Waiter};
use crate::engine::{
    Argument, Arguments, Attempt, Build, Context, Failure, Producer, Provider, Supplied,
};
use crate::error::{Error, Result};
use crate::lifetime::Lifetime;
use crate::storage::{Found, Instance};
use crate::trail::{self, faults};

/// A part of getting a cached instance.
enum Stage<'a> {
    /// Awaiting the dependencies, or somebody else's claim. The slot is then looked at again.
    Earlier(BoxFuture<'a, Result<()>>),
    Last(BoxFuture<'a, Result<Instance>>),
}

impl Producer {
    /// [`get`](Self::get), awaiting what it must. The future is to be polled at once, since it may
    /// hold a claim already.
    pub fn get_async<'a>(
        &'a self,
        cx: &'a Context<'a>,
        argument: Argument<'a>,
    ) -> BoxFuture<'a, Result<Instance>> {
        match self.lifetime {
            Lifetime::Transient => self.create_async(cx, None, argument),
            Lifetime::Pooled { .. } => self.get_pooled_async(cx),
            _ => self.get_cached_async(cx),
        }
    }

    fn get_cached_async<'a>(&'a self, cx: &'a Context<'a>) -> BoxFuture<'a, Result<Instance>> {
        let mut span = None;
        if let (Lifetime::Scoped, Some(scope)) = (self.lifetime, cx.scope) {
            // A request usually has one stage only, and needs no second future to loop over them.
            if let Stage::Last(last) = self.next_stage(Place::Scope(&scope.store), cx, &mut span) {
                return last;
            }
        }
        Box::pin(async move {
            let mut thread = None;
            let place = self.place(cx, &mut thread)?;
            loop {
                match self.next_stage(place, cx, &mut span) {
                    Stage::Earlier(earlier) => earlier.await?,
                    Stage::Last(last) => return last.await,
                }
            }
        })
    }

    fn next_stage<'a>(
        &'a self,
        place: Place<'a>,
        cx: &'a Context<'a>,
        span: &mut Option<Option<Span>>,
    ) -> Stage<'a> {
        let mut span = || span.get_or_insert_with(|| self.span()).clone();
        let ready = |result| Stage::Last(std::future::ready(result).boxed());
        let awaits = self.creation_awaits(cx);
        if awaits && self.claims_late() {
            let (mut preparation, span) = (Preparation::new(self, None), span());
            return Stage::Earlier(Box::pin(poll_fn(move |task| {
                let _span = span.as_ref().map(Span::enter);
                preparation.poll(cx, task)
            })));
        }
        let (claim, span) = match place.store().try_find(self.id, awaits) {
            Some(Found::Filled(instance)) => return ready(Ok(instance)),
            Some(Found::Claimed(claim)) => (claim, span()),
            None => {
                return Stage::Earlier(
                    place.store().wait_while_claimed(self.id, self.id, cx.origin),
                );
            }
        };
        if !awaits {
            return ready(self.fill(place, claim, cx, span));
        }
        let attempt = match place {
            Place::Scope(_) if self.gathers_hooks() => Attempt::in_scope(cx, claim),
            Place::Scope(_) | Place::Resolve(_) => {
                return Stage::Last(Box::pin(async move {
                    let built =
                        Creation::new(self, &shared_context(cx), span.as_ref(), None).await?;
                    claim.fill(built.clone()).map(|()| built)
                }));
            }
            _ => self.long_lived_attempt(place, claim, cx),
        };
        Stage::Last(Box::pin(async move {
            let built = self.create_async(&attempt.context(cx), span.as_ref(), None).await;
            self.keep(place, attempt, built)
        }))
    }

    fn get_pooled_async<'a>(&'a self, cx: &'a Context<'a>) -> BoxFuture<'a, Result<Instance>> {
        Box::pin(async move {
            if let Some(idle) = self.lend(cx)? {
                return Ok(idle);
            }
            let attempt = Attempt::for_long_lived(cx.root, (self.id, self.lifetime), None);
            let built = self.create_async(&attempt.context(cx), self.span().as_ref(), None).await;
            self.admit(cx, attempt, built)
        })
    }

    fn create_async<'a>(
        &'a self,
        cx: &'a Context<'a>,
        span: Option<&'a Span>,
        argument: Argument<'a>,
    ) -> BoxFuture<'a, Result<Instance>> {
        Box::pin(Creation::new(self, cx, span, argument))
    }
}

/// [`Producer::create`], awaiting what it must. Like a preparation, it enters the trail anew on each
/// poll, so that the trail follows a task between threads.
struct Creation<'a> {
    producer: &'a Producer,
    cx: &'a Context<'a>,
    span: Option<&'a Span>,
    preparation: Preparation<'a>,
    constructor: Option<BoxFuture<'static, anyhow::Result<Instance>>>,
}

impl<'a> Creation<'a> {
    #[inline]
    fn new(
        producer: &'a Producer,
        cx: &'a Context<'a>,
        span: Option<&'a Span>,
        argument: Argument<'a>,
    ) -> Self {
        let preparation = Preparation::new(producer, argument);
        Self { producer, cx, span, preparation, constructor: None }
    }

    /// Calls the constructor, once its dependencies need no more awaiting.
    fn construct(&mut self, task: &mut task::Context<'_>) -> Poll<Result<Instance>> {
        let (producer, Preparation { argument, instances, .. }) =
            (self.producer, &mut self.preparation);
        let argument = argument.take();
        let Build::Async(constructor) = &producer.build else {
            return Poll::Ready(producer.create(self.cx, argument, instances));
        };
        let step = trail::enter(producer.id)?;
        let future = match &mut self.constructor {
            Some(future) => future,
            none => none.insert(Failure::around(|failure| {
                let arguments = Arguments::new(self.cx, &producer.links, failure);
                constructor.start(&mut arguments.with(argument.map(|it| it as _), instances))
            })?),
        };
        let made = ready!(future.as_mut().poll(task));
        let instance = made.map_err(|cause| faults::failed(producer.id, cause))?;
        drop(step);
        Poll::Ready(producer.apply_hooks(&instance, self.cx).map(|()| instance))
    }
}

impl Future for Creation<'_> {
    type Output = Result<Instance>;

    fn poll(self: Pin<&mut Self>, task: &mut task::Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        let _span = this.span.map(Span::enter);
        if this.constructor.is_none() {
            this.producer.require_owner(this.cx)?;
            ready!(this.preparation.poll(this.cx, task))?;
        }
        this.construct(task)
    }
}

/// Obtains a constructor's dependencies in order, until the rest need no awaiting.
///
/// It walks down through the services that claim their slots late, since those have nothing to hold
/// meanwhile. Only the others get a future of their own.
struct Preparation<'a> {
    producer: &'a Producer,
    /// The dependencies yet to be got, of the last service walked into or else of the producer. The
    /// first of them is the one that is being awaited.
    rest: &'a [Arc<Provider>],
    /// For each service that has been walked into, the `rest` that begins with it.
    path: SmallVec<[&'a [Arc<Provider>]; 2]>,
    awaited: Option<BoxFuture<'a, Result<Instance>>>,
    argument: Argument<'a>,
    instances: Vec<Option<Supplied>>,
}

impl<'a> Preparation<'a> {
    #[inline]
    fn new(producer: &'a Producer, argument: Argument<'a>) -> Self {
        let (rest, path) = (producer.dependencies_to_prepare(), SmallVec::new());
        Self { producer, rest, path, awaited: None, argument, instances: Vec::new() }
    }

    fn poll(&mut self, cx: &'a Context<'a>, task: &mut task::Context<'_>) -> Poll<Result<()>> {
        let walked_into = self.path.iter().map(|rest| rest[0].producer.id);
        let _steps = trail::enter_all(self.producer.id, walked_into)?;
        loop {
            if let Some(awaited) = &mut self.awaited {
                let instance = ready!(awaited.as_mut().poll(task))?;
                self.awaited = None;
                self.supply(instance);
                if !self.producer.dependencies_await(cx) {
                    return Poll::Ready(Ok(()));
                }
            }
            self.awaited = self.next_to_await(cx)?;
            if self.awaited.is_none() {
                return Poll::Ready(Ok(()));
            }
        }
    }

    /// Builds what comes before the next service that needs a future, and gives that future.
    fn next_to_await(
        &mut self,
        cx: &'a Context<'a>,
    ) -> Result<Option<BoxFuture<'a, Result<Instance>>>> {
        loop {
            let Some(next) = self.rest.first().map(|it| &it.producer) else {
                let Some(rest) = self.path.pop() else { return Ok(None) };
                self.rest = rest;
                trail::leave();
                self.supply(rest[0].producer.get(cx, None)?);
                continue;
            };
            // Decorators pass the argument on to what they wrap, which is their first dependency.
            let argument = self.argument.take_if(|_| self.producer.id.wraps(next.id));
            if next.is_at_hand(cx) {
                self.rest = &self.rest[1..];
            } else if !next.must_await(cx) {
                self.supply(next.get(cx, argument)?);
            } else if next.claims_late() && !is_traced() {
                std::mem::forget(trail::enter(next.id)?);
                self.path.push(std::mem::replace(&mut self.rest, next.dependencies_to_prepare()));
            } else {
                return Ok(Some(next.get_async(cx, argument)));
            }
        }
    }

    /// Moves past the first of the rest. Below the producer's own dependencies, all stay cached.
    fn supply(&mut self, instance: Instance) {
        if let Some(instance) = self.rest[0].supply(instance) {
            let position = self.producer.dependencies_to_prepare().len() - self.rest.len();
            self.instances.resize_with(position, || None);
            self.instances.push(Some(instance));
        }
        self.rest = &self.rest[1..];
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
        let (has_argument, mut waiter) = (argument.is_some(), Waiter::default());
        let bystander = (&self.root.background, Interest::Bystander);
        if !has_argument {
            Self::admit(producer)?;
        }
        loop {
            self.root.background.advance();
            let argument = argument.take().map(|it| it as _);
            // What a request resolves is mostly a transient, and this spares it a box.
            let mut getting = match producer.lifetime {
                Lifetime::Transient => Either::Left(Creation::new(producer, self, None, argument)),
                _ => Either::Right(producer.get_async(self, argument)),
            };
            // It may hold a claim already, so no job comes before its first poll.
            let mut is_first = true;
            let got = poll_fn(|task| match std::mem::take(&mut is_first) {
                true => waiter.follow(bystander, getting.poll_unpin(task), task),
                false => waiter.poll(bystander, task, |task| getting.poll_unpin(task)),
            });
            let got = got.await;
            drop(getting);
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
        Box::pin(self.root.background.attend(Interest::Bystander, error.after_disposals()))
    }
}

fn yield_now() -> impl Future<Output = ()> {
    let mut has_yielded = false;
    poll_fn(move |task| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        task.waker().wake_by_ref();
        Poll::Pending
    })
}
