//! This module implements `Builder::handler`. That method finds the `Inject<T>` parameters of a web
//! handler, so that `build()` can report a missing service at start-up.

use std::any::{TypeId, type_name};

use super::Inject;
use crate::builder::Builder;
use crate::registrations::Required;
use crate::wiring::type_names::{in_option, members};

/// A function or closure that [`Builder::handler`] accepts. `P` is the tuple of its parameter
/// types, of which there can be up to 16.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a handler",
    label = "expected a function or closure with up to 16 parameters, each with its type"
)]
pub trait Handler<P> {
    /// Returns the `TypeId` of each of the handler's parameters, in order.
    #[doc(hidden)]
    fn parameter_ids() -> Vec<TypeId>;
}

/// Implements `Handler` for functions with the given number of parameters, and with every smaller
/// number.
macro_rules! impl_handler {
    ($($parameter:ident)*) => {
        impl<F: FnOnce($($parameter),*) -> R, R, $($parameter),*> Handler<($($parameter,)*)> for F {
            fn parameter_ids() -> Vec<TypeId> {
                // `TypeId::of` would need a `'static` bound, which users' existing code may lack.
                Vec::from([$(typeid::of::<$parameter>()),*])
            }
        }
        impl_handler!(@shorter $($parameter)*);
    };
    (@shorter) => {};
    (@shorter $first:ident $($rest:ident)*) => {
        impl_handler!($($rest)*);
    };
}

impl_handler!(P0 P1 P2 P3 P4 P5 P6 P7 P8 P9 P10 P11 P12 P13 P14 P15);

impl Builder {
    /// Makes `build()` check that every service that a web handler injects is registered, and
    /// returns the handler unchanged. This method needs the feature `axum` or `actix`.
    ///
    /// Each `Inject<T>` parameter has the effect of calling [`require::<T>()`](Self::require), even
    /// behind a type alias or inside a tuple. Without the check, a missing service is found only
    /// when a request needs it.
    ///
    /// An `Option<Inject<T>>` parameter never makes `build()` fail. Like a constructor's
    /// `Option<Arc<T>>`, the parameter still counts as a use of `T`. So
    /// [`start_required`](Self::start_required) treats `T` as needed, and `Graph::advice` does not
    /// list `T` as unused.
    ///
    /// Other extractors are not checked, and neither is an `Inject` inside a `Result`. If an
    /// extractor of your own uses an `Inject<T>`, call `require::<T>()` yourself.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[cfg(feature = "axum")] {
    /// use axum::{Router, routing::get};
    /// use container::axum::Inject;
    /// use container::{Container, ErrorKind};
    ///
    /// struct Catalog;
    ///
    /// async fn list_books(_catalog: Inject<Catalog>) {}
    ///
    /// let mut services = Container::builder();
    /// let router: Router = Router::new().route("/books", get(services.handler(list_books)));
    ///
    /// // `Catalog` was never registered, and the mistake is reported at start-up.
    /// let report = services.build().unwrap_err();
    /// assert_eq!(report.problems()[0].kind(), ErrorKind::Missing);
    /// # }
    /// ```
    #[track_caller]
    pub fn handler<F: Handler<P>, P>(&mut self, handler: F) -> F {
        self.require_injected(type_name::<P>(), &F::parameter_ids(), type_name::<F>());
        handler
    }

    /// Records each `Inject<T>` and `Option<Inject<T>>` parameter of a web handler, so that `build()`
    /// checks those services. Generic code cannot ask whether an arbitrary type is an `Inject`, so this
    /// function parses the names of the parameter types.
    ///
    /// - `tuple_name`: the parameter types as text, in the form `(A, B)`.
    /// - `member_ids`: the `TypeId` of each of those types, or empty if the ids are unknown.
    /// - `handler`: the handler's type name.
    #[track_caller]
    fn require_injected(
        &mut self,
        tuple_name: &'static str,
        member_ids: &[TypeId],
        handler: &'static str,
    ) {
        // The recursive call below searches nested tuples. It stops here for any other type.
        let Some(member_list) = strip_parentheses(tuple_name) else { return };
        for (position, member) in members(member_list).enumerate() {
            let inside_option = in_option(member);
            let Some(type_name) = injected_type_name(inside_option.unwrap_or(member)) else {
                // The member may be a nested tuple, whose own members are known only by name.
                self.require_injected(member, &[], handler);
                continue;
            };
            let is_optional = inside_option.is_some();
            // Services are matched by the id of `Inject<T>`, which an `Option` does not have.
            let parameter_id = if is_optional { None } else { member_ids.get(position).copied() };
            self.add_requirement(Required::ByHandler {
                type_name,
                parameter_id,
                handler,
                is_optional,
            });
        }
    }
}

/// Returns `A, B` for the type name `(A, B)`, or `None` if the type is not a tuple.
fn strip_parentheses(name: &str) -> Option<&str> {
    name.strip_prefix('(')?.strip_suffix(')')
}

/// Returns `T` for the type name `Inject<T>`, or `None` if the type is not an `Inject`.
fn injected_type_name(name: &str) -> Option<&str> {
    // Ask the compiler for the path of `Inject`, because the format of type names may change.
    let prefix = type_name::<Inject<u8>>().trim_end_matches("u8>");
    name.strip_prefix(prefix)?.strip_suffix('>')
}
