//! [`Registration`], on which the options of a newly registered service are chained.

// rustdoc lists the methods in the order of these modules. The blank line keeps rustfmt from sorting them.
mod lifetimes;

mod bindings;
mod hooks;

use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::engine::Recipe;
use crate::registrations::{Choice, Entry, Setting, Site};
use crate::typed::Restore;

/// The options of one registration. They chain in any order, and there is no final call.
///
/// An option that cannot apply, or that contradicts another, is an
/// [`InvalidOption`](crate::ErrorKind::InvalidOption) problem in `build`. Hooks of one sort add
/// up, and run in the order they were chained.
///
/// ```
/// # use container::Container;
/// trait Weapon: Send + Sync {}
/// struct Sword;
/// impl Weapon for Sword {}
///
/// let mut services = Container::builder();
/// services.register(|| Sword).implements::<dyn Weapon>(|it| it).named("sword").singleton();
/// let app = services.build()?;
/// let sword = app.resolve_named::<dyn Weapon>("sword")?;
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct Registration<'a, T: ?Sized> {
    pub(super) entry: &'a mut Entry,
    pub(super) restore: Restore<T>,
    pub(super) product: PhantomData<Arc<T>>,
}

// These methods are not generic, so they are compiled once and not for each of the user's types.
impl Entry {
    fn set(&mut self, setting: Setting) {
        self.options.get_or_insert_default().push(Choice { setting, preset: false });
    }

    /// Turns the options so far into ones that later options override.
    pub(super) fn make_options_presets(&mut self, site: Site) {
        self.site = site;
        self.options.iter_mut().flatten().for_each(|choice| choice.preset = true);
    }

    fn recipe(&mut self) -> &mut Recipe {
        let recipe = Arc::get_mut(&mut self.recipe).and_then(|it| it.downcast_mut());
        recipe.expect("a new recipe is not shared")
    }
}

impl<T: ?Sized> fmt::Debug for Registration<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registration").field("service", &type_name::<T>()).finish_non_exhaustive()
    }
}
