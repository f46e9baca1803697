//! What every form of registering comes down to: an entry with its recipe.

use std::panic::Location;
use std::sync::Arc;

use super::{Builder, Registration};
use crate::declare::{Entry, Kind, Needs};
use crate::engine::{Constructor, LentParameters, Parameters, Recipe, Supplied, TypedRecipe};
use crate::key::{Key, Service};
use crate::lifetime::Lifetime;
use crate::storage::Erasure;
use crate::sync::serials;

/// What a constructor takes before its dependencies: nothing, or a run-time argument.
pub trait Given: 'static {
    type Argument: 'static;

    const IS_ARGUMENT: bool;

    fn take(supplied: Option<&mut Supplied<'_>>) -> Self;
}

impl Given for () {
    type Argument = ();

    const IS_ARGUMENT: bool = false;

    #[inline(always)]
    fn take(_: Option<&mut Supplied<'_>>) {}
}

impl<A: Send + 'static> Given for (A,) {
    type Argument = A;

    const IS_ARGUMENT: bool = true;

    #[inline(always)]
    fn take(supplied: Option<&mut Supplied<'_>>) -> Self {
        (Supplied::take_argument(supplied),)
    }
}

impl Builder {
    /// `finish` makes the instance of what the constructor returns.
    #[track_caller]
    pub(crate) fn add_function<F: Constructor<P, G>, G: Given, P: LentParameters, T: Service>(
        &mut self,
        constructor: F,
        finish: impl Fn(F::Output) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Registration<'_, T> {
        let recipe = Recipe::function::<P, T>(Erasure::SIZED, move |parameters, _, supplied| {
            finish(constructor.construct(G::take(supplied), parameters))
        });
        let kind = if G::IS_ARGUMENT { Kind::Factory } else { Kind::Function };
        self.add::<T, G::Argument>(kind, needs::<P>(), recipe)
    }

    /// `finish` makes the instance of what the constructor's future gives.
    #[track_caller]
    pub(crate) fn add_future<G: Given, P: Parameters, R, T: Service>(
        &mut self,
        constructor: impl Constructor<P, G, Output: Future<Output = R> + Send + 'static>,
        finish: impl Fn(R) -> anyhow::Result<Arc<T>> + Copy + Send + Sync + 'static,
    ) -> Registration<'_, T> {
        let recipe = Recipe::future::<P, T, _>(
            move |parameters, supplied| constructor.construct(G::take(supplied), parameters),
            finish,
        );
        self.add::<T, G::Argument>(Kind::Async, needs::<P>(), recipe)
    }

    #[track_caller]
    pub(super) fn add<T: ?Sized + Service, A: 'static>(
        &mut self,
        kind: Kind,
        needs: Needs,
        (recipe, erasure): TypedRecipe<T>,
    ) -> Registration<'_, T> {
        let entries = &mut self.declared.entries;
        entries.push(Entry {
            serial: serials(1),
            site: Location::caller(),
            product: Key::of::<T, A>(),
            kind,
            lifetime: match kind {
                Kind::Instance => Lifetime::Singleton,
                Kind::Input => Lifetime::Scoped,
                _ => Lifetime::Transient,
            },
            name: None,
            eager: false,
            is_optional: false,
            is_stand_in: false,
            needs,
            offers: Default::default(),
            recipe: Arc::new(recipe),
            hooks: Default::default(),
            options: Some(Vec::new()),
            borrowed: false,
        });
        Registration::new(entries.last_mut().expect("it was just added"), erasure)
    }
}

pub(super) fn needs<P: LentParameters>() -> Needs {
    let mut needs = Needs::new();
    P::declare(&mut needs);
    needs
}
