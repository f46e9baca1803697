//! Registering factories, which are constructors that take an argument at run time.

use std::marker::PhantomData;

use super::bounds::{Conversion, Made, Returns};
use super::entries::{BoxedBuild, Product};
use super::{Builder, Registration};
use crate::key::Service;
use crate::typed::{Awaited, Blocking, Constructor, LentParameters, Parameters, Plain, Signature};

/// # Factories
impl Builder {
    /// Registers a function whose first parameter is given at run time, through
    /// [`Factory<T, A>`](crate::Factory). Use a tuple for several. It is always transient.
    #[track_caller]
    #[doc(alias("RegisterFactory", "ActivatorUtilities"))]
    pub fn register_factory<F, A, P, T>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, (A,)> + Constructor<P, (A,), Output = T>,
        A: Send + 'static,
        P: LentParameters,
        T: Service,
    {
        let constructor = Blocking::<F, P, (A,), Plain>(constructor, PhantomData);
        self.add(const { &Product::of::<F, P, (A,)>() }, BoxedBuild::Sync(Box::new(constructor)))
    }

    /// [`register_factory`](Self::register_factory) for a function that returns `Result<T, E>`.
    #[track_caller]
    pub fn try_register_factory<F, A, P, T, E>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, (A,)> + Constructor<P, (A,)>,
        (): Returns<F::Output, T>,
        F::Output: Made<T, E>,
        A: Send + 'static,
        P: LentParameters,
        T: Service,
    {
        let constructor =
            Blocking::<F, P, (A,), Conversion<F::Output, T, E>>(constructor, PhantomData);
        self.add(const { &Product::of::<F, P, (A,)>() }, BoxedBuild::Sync(Box::new(constructor)))
    }

    /// [`register_factory`](Self::register_factory) for an async function that returns
    /// `Result<T, E>`. Call it with [`Factory::create_with_async`](crate::Factory::create_with_async).
    #[track_caller]
    pub fn register_async_factory<F, A, P, T, E>(&mut self, constructor: F) -> Registration<'_, T>
    where
        F: Signature<P, (A,)> + Constructor<P, (A,), Output: Future + Send + 'static>,
        (): Returns<<F::Output as Future>::Output, T>,
        <F::Output as Future>::Output: Made<T, E>,
        A: Send + 'static,
        P: Parameters,
        T: Service,
    {
        let constructor = Awaited::<F, P, (A,), Conversion<<F::Output as Future>::Output, T, E>>(
            constructor,
            PhantomData,
        );
        self.add(
            const { &Product::awaited::<F, P, (A,)>() },
            BoxedBuild::Async(Box::new(constructor)),
        )
    }
}
