//! What the caller of a constructor may have ready for it.

use std::any::Any;

use crate::storage::Instance;

/// The run-time argument of a factory, as an `Option<A>` for the constructor to take.
pub(crate) type Argument<'a> = Option<&'a mut (dyn Any + Send)>;

/// A constructor's run-time argument, and those of its dependencies that have been awaited.
pub struct Supplied<'a> {
    pub(crate) argument: Argument<'a>,
    /// The first dependencies in the order they are fetched, each an `Arc` of the type asked for.
    /// `None` is one to be fetched as usual.
    instances: std::slice::IterMut<'a, Option<Instance>>,
}

impl<'a> Supplied<'a> {
    #[inline]
    pub(crate) fn new(argument: Argument<'a>, instances: &'a mut [Option<Instance>]) -> Self {
        Self { argument, instances: instances.iter_mut() }
    }

    #[inline]
    pub(crate) fn next_instance(&mut self) -> Option<Instance> {
        self.instances.next()?.take()
    }

    /// Passes over a dependency that is not fetched.
    #[inline]
    pub(crate) fn skip_instance(this: &mut Option<&mut Self>) {
        if let Some(this) = this {
            this.instances.next();
        }
    }

    #[inline]
    pub(crate) fn take_argument<A: 'static>(this: Option<&mut Self>) -> A {
        // A factory of `()` is resolved like any service, with no argument.
        let unit: &mut (dyn Any + Send) = &mut Some(());
        let slot = this.and_then(|it| it.argument.take()).unwrap_or(unit);
        slot.downcast_mut().and_then(Option::take).expect("a `Factory` passes its argument")
    }
}
