use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::handle_owner::Call;
use super::source::{Request, Source};
use crate::engine::construction::arguments::Arguments;
use crate::error::text::short_name;
use crate::error::{Error, ErrorKind, Result};
use crate::key::{Key, Name, Service, Type};
use crate::registrations::{Cardinality, Form, Shape};
use crate::stack::errors;
use crate::typed::{dependency, into_service, out_param};
use crate::wiring::NameIndex;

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
pub struct Named<T: ?Sized, A = ()>(Choices, PhantomData<fn(A) -> Arc<T>>);

#[derive(Clone)]
struct Choices {
    /// Leads from a name to its offer or, in a handle made by hand, to its position.
    names: Arc<NameIndex>,
    source: Source,
}

impl<T: ?Sized + Service> Named<T> {
    /// A handle to ready values, with no container.
    ///
    /// # Panics
    /// If a name is given twice.
    #[track_caller]
    pub fn from_values(values: impl IntoIterator<Item = (impl AsRef<str>, Arc<T>)>) -> Self {
        let (names, values): (Vec<_>, Vec<_>) = values.into_iter().unzip();
        let source = Source::by_hand(move |position, ()| Ok(values[position].clone()));
        Self(Choices { names: index(names), source }, PhantomData)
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
    /// Fails as [`Container::resolve_named`](crate::Container::resolve_named) does.
    pub fn get(&self, name: &str) -> Result<Arc<T>> {
        self.get_with(name, ())
    }

    /// [`get`](Self::get), awaiting whatever async constructors it needs.
    ///
    /// # Errors
    /// Fails as [`get`](Self::get) does.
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
        let names = index(names);
        let index = names.clone();
        let source =
            Source::by_hand(move |position, argument| create(&index.ordered[position], argument));
        Self(Choices { names, source }, PhantomData)
    }

    /// The names to choose from, in registration order.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.0.names.ordered.iter().map(|name| &**name)
    }

    /// Whether there is a `T` with this name. Builds nothing.
    pub fn contains(&self, name: &str) -> bool {
        self.0.names.positions.contains_key(name)
    }

    /// Builds the `T` with this name from the argument and its constructor's dependencies.
    ///
    /// # Errors
    /// Fails as [`Container::resolve_named`](crate::Container::resolve_named) does.
    pub fn get_with(&self, name: &str, argument: A) -> Result<Arc<T>> {
        let (handle, mut argument, mut out) = (const { Type::of::<Self>() }, Some(argument), None);
        let request = Request { handle, argument: Some(&mut argument), out: out_param!(out: T) };
        match self.0.choose(name, handle, const { Key::of::<T, A>() }) {
            Ok(chosen) => {
                into_service(self.0.source.get(chosen, &mut { request }, &mut Call::default()), out)
            }
            Err(error) => Err(error),
        }
    }

    /// [`get_with`](Self::get_with), awaiting whatever async constructors it needs.
    ///
    /// # Errors
    /// Fails as [`get_with`](Self::get_with) does.
    pub async fn get_with_async(&self, name: &str, argument: A) -> Result<Arc<T>> {
        let (handle, mut argument, mut out) = (const { Type::of::<Self>() }, Some(argument), None);
        let request = Request { handle, argument: Some(&mut argument), out: out_param!(out: T) };
        match self.0.choose(name, handle, const { Key::of::<T, A>() }) {
            Ok(chosen) => into_service(self.0.source.get_async(chosen, request).await, out),
            Err(error) => Err(error),
        }
    }
}

impl Choices {
    fn linked(arguments: &mut Arguments<'_>, key: Key) -> Self {
        arguments.handles();
        let candidates = arguments.context.root.plan.wiring.catalog.candidates(&key);
        let names = candidates.and_then(|it| it.names.clone()).unwrap_or_default();
        Self { names, source: Source::linked(arguments.context) }
    }

    #[inline]
    fn choose(&self, name: &str, handle: Type, key: Key) -> Result<usize> {
        self.names.positions.get(name).copied().ok_or_else(|| self.unknown(name, handle, key))
    }

    #[cold]
    fn unknown(&self, name: &str, handle: Type, key: Key) -> Error {
        let Source::Linked(handle_owner) = &self.source else {
            let subject = format!("{} {name:?}", short_name(key.service.name()));
            let known = format!("known names: {:?}", self.names.ordered);
            return Error::new(ErrorKind::Missing, subject).line(known);
        };
        match handle_owner.hold(handle) {
            Ok(hold) if hold.owner().is_open() => {
                hold.owner().root.plan.not_found(&key, Some(name))
            }
            Ok(_) => errors::closed(),
            Err(gone) => gone,
        }
    }
}

#[track_caller]
fn index(names: impl IntoIterator<Item = impl AsRef<str>>) -> Arc<NameIndex> {
    let mut index = NameIndex::default();
    for name in names {
        let name = Name::from(name.as_ref());
        let earlier = index.positions.insert(name.clone(), index.ordered.len());
        assert!(earlier.is_none(), "the name {name:?} is given twice");
        index.ordered.push(name);
    }
    Arc::new(index)
}

dependency!(
    [T: ?Sized + Service, A: Send + 'static] Named<T, A>: Shape::of::<T, A>(Form::Named, Cardinality::AllNamed),
    |arguments| Some(Self(Choices::linked(arguments, const { Key::of::<T, A>() }), PhantomData))
);

impl<T: ?Sized, A> Clone for Named<T, A> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

impl<T: ?Sized, A> fmt::Debug for Named<T, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Named<{}>{:?}", type_name::<T>(), self.0.names.ordered)
    }
}
