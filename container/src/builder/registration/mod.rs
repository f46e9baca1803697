//! Defines [`Registration`], the value that `Builder::register` and similar methods return. The user chains options
//! such as `singleton` on that value to configure the new service.

// rustdoc lists the methods in the order of these modules. The blank line keeps rustfmt from sorting them.
mod lifetimes;

mod bindings;
mod hooks;

use std::any::type_name;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::engine::plan::recipe::Recipe;
use crate::registrations::{ChosenOption, Descriptor, Setting, Site};
use crate::typed::Restore;

/// A service that has just been registered. Its methods set the service's lifetime, traits, name and hooks.
///
/// Chain the methods in any order. The service is already registered, so no final call is needed. If an option
/// cannot apply or contradicts another option, `build` reports
/// [`InvalidOption`](crate::ErrorKind::InvalidOption). You may add several hooks of the same kind, and they run
/// in the order in which you chained them.
///
/// ```
/// # use container::Container;
/// # use std::sync::Arc;
/// trait Mailer: Send + Sync {}
/// struct Smtp;
/// impl Mailer for Smtp {}
///
/// let mut services = Container::builder();
/// services.register(|| Smtp).implements::<dyn Mailer>(|it| it).named("smtp").singleton();
///
/// let app = services.build()?;
/// let mailer = app.resolve_named::<dyn Mailer>("smtp")?;
/// assert!(Arc::ptr_eq(&mailer, &app.resolve_named("smtp")?));
/// # Ok::<(), anyhow::Error>(())
/// ```
pub struct Registration<'a, T: ?Sized> {
    pub(super) descriptor: &'a mut Descriptor,
    /// The function that converts this service's type-erased instances back into an `Arc<T>`, so that they can be
    /// passed to the user's hooks and casts.
    pub(super) restore: Restore<T>,
    pub(super) constructed: PhantomData<Arc<T>>,
}

// These methods are not generic, so they are compiled once and not for each of the user's types.
impl Descriptor {
    /// Records an option that the user chained on a registration, such as `singleton`. The option is validated and
    /// applied later, when `build` checks the registrations.
    fn set(&mut self, setting: Setting) {
        self.options.get_or_insert_default().push(ChosenOption { setting, preset: false });
    }

    /// Marks the options recorded so far as presets. A preset is a default that the user can override by chaining
    /// another option. `register_type` calls this method for the options that come from a type's `#[inject(..)]`
    /// attributes.
    ///
    /// The parameter `site` is the source location of the user's `register_type` call. Error messages about the
    /// registration will point to that location.
    pub(super) fn make_options_presets(&mut self, site: Site) {
        self.site = site;
        for choice in self.options.iter_mut().flatten() {
            choice.preset = true;
        }
    }

    /// Returns a mutable reference to the registration's `Recipe`, which has its constructor and hooks. This works only
    /// while options are still being chained. Later the recipe is shared, and the call would panic.
    fn recipe(&mut self) -> &mut Recipe {
        let recipe = Arc::get_mut(&mut self.recipe).and_then(|code| code.downcast_mut());
        recipe.expect("a new recipe is not shared")
    }
}

impl<T: ?Sized> fmt::Debug for Registration<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registration").field("service", &type_name::<T>()).finish_non_exhaustive()
    }
}
