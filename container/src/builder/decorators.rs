//! Registering decorators, and their options.

use std::any::TypeId;
use std::fmt;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;

use super::Builder;
use super::bounds::{Conversion, Decorates, Made, TriesToDecorate};
use super::entries::stateless;
use crate::engine::{DecoratorRecipe, OwnCast, Wrap};
use crate::key::{Service, Type};
use crate::registrations::{Decorator, DecoratorTarget, Shape};
use crate::typed::{Decorating, Erasure, LentParameters, Plain};

/// Decorators.
impl Builder {
    /// Wraps every registration of `T`, earlier or later, with a function of the `Arc<T>` and any
    /// dependencies. The decorator added last is outermost, and each lives as long as what it wraps.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// let mut services = Container::builder();
    /// services.register(|| String::from("hello"));
    /// services.decorate(|inner: Arc<String>| Arc::new(format!("<{inner}>")));
    /// let app = services.build()?;
    /// assert_eq!(*app.resolve::<String>()?, "<hello>");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    #[doc(alias("RegisterDecorator"))]
    pub fn decorate<F, P, T>(&mut self, wrap: F)
    where
        F: Decorates<P, T>,
        P: LentParameters,
        T: ?Sized + Service,
    {
        self.decorator(wrap);
    }

    /// [`decorate`](Self::decorate), with [options](DecoratorOptions).
    #[track_caller]
    pub fn decorator<F, P, T>(&mut self, wrap: F) -> DecoratorOptions<'_>
    where
        F: Decorates<P, T>,
        P: LentParameters,
        T: ?Sized + Service,
    {
        let wrap = Box::new(Decorating::<F, P, T, Plain>(wrap, PhantomData));
        self.add_decorator(const { &DecoratorTypes::of::<F, P, T>() }, wrap)
    }

    /// [`decorator`](Self::decorator) for a function that returns `Result<Arc<T>, E>`. Its error
    /// reaches the caller as [`Failed`](crate::ErrorKind::Failed), and is not cached.
    #[track_caller]
    pub fn try_decorator<F, P, T, E>(&mut self, wrap: F) -> DecoratorOptions<'_>
    where
        F: TriesToDecorate<P, T>,
        P: LentParameters,
        T: ?Sized + Service,
        F::Output: Made<Arc<T>, E>,
    {
        let wrap =
            Box::new(Decorating::<F, P, T, Conversion<F::Output, Arc<T>, E>>(wrap, PhantomData));
        self.add_decorator(const { &DecoratorTypes::of::<F, P, T>() }, wrap)
    }

    /// Drops the decorators and interceptors of `T` that were added before, such as a cache or a retry
    /// that a test does not want around its mock. Removing none is a
    /// [`Missing`](crate::ErrorKind::Missing) problem.
    ///
    /// ```
    /// # use container::Container;
    /// # use std::sync::Arc;
    /// let mut services = Container::builder();
    /// services.register(|| String::from("plain"));
    /// services.decorate(|inner: Arc<String>| Arc::new(format!("cached {inner}")));
    /// services.remove_decorators::<String>();
    /// let app = services.build()?;
    /// assert_eq!(*app.resolve::<String>()?, "plain");
    /// # Ok::<(), anyhow::Error>(())
    /// ```
    #[track_caller]
    pub fn remove_decorators<T: ?Sized + Service>(&mut self) {
        self.remove_decorators_of(const { Type::of::<T>() });
    }

    #[track_caller]
    fn remove_decorators_of(&mut self, service: Type) {
        let decorators = self.declared.decorators.iter_mut();
        let mut own = decorators.filter(|it| it.service == service && !it.is_removed).peekable();
        if own.peek().is_none() {
            self.declared.idle_decorator_removals.push((service, Location::caller()));
        }
        own.for_each(|it| {
            (it.is_removed, it.may_wrap_nothing, it.caveats) = (true, true, Vec::new())
        });
    }

    /// Records a decorator. This is the part of every decorating call that is not generic.
    #[track_caller]
    pub(super) fn add_decorator(
        &mut self,
        types: &DecoratorTypes,
        wrap: Box<dyn Wrap>,
    ) -> DecoratorOptions<'_> {
        let DecoratorTypes { service, parameters, stateless, own_cast } = *types;
        let decorators = &mut self.declared.decorators;
        decorators.push(Decorator {
            site: Location::caller(),
            service,
            needs: parameters.needs(),
            recipe: Arc::new(DecoratorRecipe { wrap: wrap.into(), own_cast }),
            conditions: Vec::new(),
            may_wrap_nothing: false,
            is_removed: false,
            stateless,
            caveats: Vec::new(),
        });
        DecoratorOptions(decorators.last_mut().expect("it was just added"))
    }
}

/// The options of one decorator. They chain in any order, and there is no final call.
///
/// ```
/// # use container::Container;
/// # use std::sync::Arc;
/// let mut services = Container::builder();
/// services.register(|| String::from("disk")).named("local");
/// services.register(|| String::from("cloud")).named("remote");
/// services
///     .decorator(|inner: Arc<String>| Arc::new(format!("cached {inner}")))
///     .when(|target| target.name() == Some("remote"));
///
/// let app = services.build()?;
/// let stores = app.resolve_all::<String>()?;
/// assert_eq!([stores[0].as_str(), stores[1].as_str()], ["disk", "cached cloud"]);
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct DecoratorOptions<'a>(pub(crate) &'a mut Decorator);

impl DecoratorOptions<'_> {
    /// Wraps only the registrations for which the condition holds, and any earlier one too. It is
    /// asked when the wiring is checked, which a fork or child does anew.
    pub fn when(
        self,
        condition: impl Fn(&DecoratorTarget<'_>) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.0.conditions.push(Arc::new(condition));
        self
    }

    /// Lets the decorator wrap nothing, which is otherwise a [`Missing`](crate::ErrorKind::Missing)
    /// problem. Its dependencies are then not needed either.
    pub fn if_present(self) -> Self {
        self.0.may_wrap_nothing = true;
        self
    }
}

impl fmt::Debug for DecoratorOptions<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DecoratorOptions")
            .field("service", &self.0.service.name())
            .finish_non_exhaustive()
    }
}

/// The type information of a decorator. It is computed as a constant, so it adds no code to the user's crate.
pub(super) struct DecoratorTypes {
    /// The service that the decorator wraps.
    service: Type,
    /// The decorator's dependencies, which are its parameters after the first.
    parameters: &'static Shape,
    /// The type of the decorator's function, if that function captures nothing.
    stateless: Option<fn() -> TypeId>,
    /// The cast from the decorator's untyped result to an `Arc` of the service.
    own_cast: OwnCast,
}

impl DecoratorTypes {
    /// Describes a function `F` that wraps the service `T` and has the dependencies `P`.
    pub const fn of<F: 'static, P: LentParameters, T: ?Sized + Service>() -> Self {
        Self {
            service: Type::of::<T>(),
            parameters: const { &P::SHAPE },
            stateless: stateless::<F>(),
            own_cast: Erasure::<T>::NESTED.own_cast,
        }
    }
}
