use std::any::type_name;
use std::fmt;
use std::sync::Arc;

use super::anchor::{Anchor, Call};
use super::{Closure, as_argument, run};
use crate::check::NameIndex;
use crate::declare::{Form, Need, Quantity};
use crate::engine::{Context, Fetch, Linker, Supplied, dependency};
use crate::error::text::short_name;
use crate::error::{Error, ErrorKind, Result};
use crate::key::{Key, Name, Service};
use crate::trail::{ServiceId, faults};

/// A dependency on every named `T`, of which one is chosen at run time. Only that one is built.
///
/// `Named<T, A>` chooses among the constructors that take a run-time argument `A`.
/// Once the container or scope is gone, [`get`](Self::get) answers
/// [`Closed`](crate::ErrorKind::Closed).
///
/// ```
/// use container::{Container, Named};
///
/// let mut services = Container::builder();
/// services.register(|| ',').named("csv");
/// services.register(|| '\t').named("tsv");
/// let app = services.build()?;
///
/// let separators = app.get::<Named<char>>()?;
/// assert_eq!(separators.names().collect::<Vec<_>>(), ["csv", "tsv"]);
/// assert_eq!(*separators.get("csv")?, ',');
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct Named<T: ?Sized, A = ()> {
    names: Names,
    source: Source<T, A>,
}

/// Leads from a name to its offer or, in a handle made by hand, to its position.
#[derive(Clone)]
pub struct Names(Arc<NameIndex>);

enum Source<T: ?Sized, A> {
    Linked(Anchor),
    ByHand(Closure<T, (usize, A)>),
}

impl<T: ?Sized + Service> Named<T> {
    /// A handle to ready values, with no container.
    ///
    /// # Panics
    /// If a name is given twice.
    #[track_caller]
    pub fn from_values(values: impl IntoIterator<Item = (impl AsRef<str>, Arc<T>)>) -> Self {
        let (names, values): (Vec<_>, Vec<_>) = values.into_iter().unzip();
        let source = Source::ByHand(Arc::new(move |(position, ()): (usize, ())| {
            Ok(values[position].clone())
        }));
        Self { names: Names::new(names), source }
    }

    /// A handle with no container, which calls `create` whenever one of the names is chosen.
    ///
    /// # Panics
    /// If a name is given twice.
    #[track_caller]
    pub fn from_fn(
        names: impl IntoIterator<Item = impl AsRef<str>>,
        create: impl Fn(&str) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Self {
        Self::from_fn_with(names, move |name, ()| create(name))
    }

    /// Resolves the `T` with this name, by that service's own lifetime.
    ///
    /// # Errors
    /// As [`Container::resolve_named`](crate::Container::resolve_named).
    pub fn get(&self, name: &str) -> Result<Arc<T>> {
        self.get_with(name, ())
    }

    /// [`get`](Self::get), awaiting whatever async constructors it needs.
    ///
    /// # Errors
    /// As [`get`](Self::get).
    pub async fn get_async(&self, name: &str) -> Result<Arc<T>> {
        self.get_with_async(name, ()).await
    }
}

impl<T: ?Sized + Service, A: Send + 'static> Named<T, A> {
    /// A handle with no container, which passes each chosen name and argument to `create`.
    ///
    /// # Panics
    /// If a name is given twice.
    #[track_caller]
    pub fn from_fn_with(
        names: impl IntoIterator<Item = impl AsRef<str>>,
        create: impl Fn(&str, A) -> anyhow::Result<Arc<T>> + Send + Sync + 'static,
    ) -> Self {
        let names = Names::new(names);
        let index = names.0.clone();
        let create =
            move |(position, argument): (usize, A)| create(&index.ordered[position], argument);
        Self { names, source: Source::ByHand(Arc::new(create)) }
    }

    /// The names to choose from, in registration order.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.names.0.ordered.iter().map(|name| &**name)
    }

    /// Whether there is a `T` with this name. Builds nothing.
    pub fn contains(&self, name: &str) -> bool {
        self.names.0.positions.contains_key(name)
    }

    /// Builds the `T` with this name from the argument and its constructor's dependencies.
    ///
    /// # Errors
    /// As [`Container::resolve_named`](crate::Container::resolve_named).
    pub fn get_with(&self, name: &str, argument: A) -> Result<Arc<T>> {
        match (&self.source, self.names.0.positions.get(name)) {
            (Source::Linked(anchor), _) => {
                let call = anchor.call::<Self>()?;
                call.get(self.offer(&call, name)?, as_argument(&mut Some(argument)))
            }
            (Source::ByHand(closure), Some(&position)) => {
                run(ServiceId::of(closure), || closure((position, argument)))
            }
            (Source::ByHand(_), None) => {
                let error = Error::new(
                    ErrorKind::Missing,
                    format!("{} {name:?}", short_name(type_name::<T>())),
                );
                Err(error.line(format!("known names: {:?}", self.names.0.ordered)))
            }
        }
    }

    /// [`get_with`](Self::get_with), awaiting whatever async constructors it needs.
    ///
    /// # Errors
    /// As [`get_with`](Self::get_with).
    pub async fn get_with_async(&self, name: &str, argument: A) -> Result<Arc<T>> {
        let Source::Linked(anchor) = &self.source else { return self.get_with(name, argument) };
        let call = anchor.call::<Self>()?;
        call.get_async(self.offer(&call, name)?, as_argument(&mut Some(argument))).await
    }

    fn offer(&self, call: &Call<'_>, name: &str) -> Result<usize> {
        match self.names.0.positions.get(name) {
            Some(&offer_id) => Ok(offer_id),
            None if !call.context().is_open() => Err(faults::closed()),
            None => Err(call.context().root.plan.not_found(&Key::of::<T, A>(), Some(name))),
        }
    }
}

impl Names {
    #[track_caller]
    fn new(names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut index = NameIndex::default();
        for name in names {
            let name = Name::from(name.as_ref());
            let earlier = index.positions.insert(name.clone(), index.ordered.len());
            assert!(earlier.is_none(), "the name {name:?} is given twice");
            index.ordered.push(name);
        }
        Self(Arc::new(index))
    }
}

dependency!([T: ?Sized + Service, A: Send + 'static] Named<T, A>);

impl<T: ?Sized + Service, A: Send + 'static> Fetch for Named<T, A> {
    type Link = Names;

    fn need() -> Need {
        Need::of::<T, A>(Form::Named, Quantity::AllNamed)
    }

    fn link(linker: &mut Linker<'_>) -> Names {
        linker.next_offers();
        let candidates = linker.wiring.catalog.candidates(&Key::of::<T, A>());
        Names(candidates.and_then(|candidates| candidates.names.clone()).unwrap_or_default())
    }

    fn fetch(names: &Names, cx: &Context<'_>, _: &mut Option<&mut Supplied<'_>>) -> Result<Self> {
        Ok(Self { names: names.clone(), source: Source::Linked(Anchor::new(cx)) })
    }
}

impl<T: ?Sized, A> Clone for Named<T, A> {
    fn clone(&self) -> Self {
        let source = match &self.source {
            Source::Linked(anchor) => Source::Linked(anchor.clone()),
            Source::ByHand(closure) => Source::ByHand(closure.clone()),
        };
        Self { names: self.names.clone(), source }
    }
}

impl<T: ?Sized, A> fmt::Debug for Named<T, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Named<{}>{:?}", type_name::<T>(), self.names.0.ordered)
    }
}
