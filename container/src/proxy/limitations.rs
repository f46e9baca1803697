//! Advice about the methods of a generic trait that an interceptor cannot fully handle.
//!
//! The proxy of a generic trait is type-checked once, and knows only the bounds that the trait declares.
//! It cannot tell that a type parameter is later replaced by a `Result`, or by a type that is `Clone`.

use super::call::{Method, MethodNames};
use crate::error::text::short_name;
use crate::registrations::Caveat;
use crate::wiring::type_names::success;

/// Collects advice for one call of `Builder::intercept`, about the methods of a generic trait that the
/// interceptor cannot retry or whose errors it cannot see.
pub struct Limitations {
    /// The advice that has been collected so far.
    pub(super) found: Vec<Caveat>,
    /// Whether the interceptor might retry a call. It is `false` only for `Traced`, which never retries.
    pub(super) may_repeat: bool,
}

impl Limitations {
    /// Adds advice if a method returns a type parameter of its trait, and that parameter is really a
    /// `Result`. The interceptor would treat an `Err` from such a method as a success.
    ///
    /// `parameter` is the name of the type parameter, and `actual` is the name of the concrete type.
    pub fn check_return_type(
        &mut self,
        names: &'static MethodNames,
        parameter: &str,
        actual: &'static str,
    ) {
        if success(actual).is_some() {
            self.found.push(Caveat {
                subject: format!(
                    "cannot see that {} returns a {}, so it takes an Err for a success and cannot refuse",
                    Method(names),
                    short_name(actual)
                ),
                fix: format!("write the Result in the trait, as in `-> anyhow::Result<{parameter}>`"),
            });
        }
    }

    /// Adds advice if a method takes a generic argument by value, and the trait's bounds do not make the
    /// argument `Clone`. The interceptor cannot retry such a method.
    ///
    /// `written` is the argument's type as it appears in the trait, such as `Vec<Item>`.
    pub fn check_owned_argument(
        &mut self,
        names: &'static MethodNames,
        written: &str,
        is_clone: bool,
    ) {
        if self.may_repeat && !is_clone {
            self.found.push(Caveat {
                subject: format!(
                    "cannot repeat {}, since the trait does not say that its {written} is Clone",
                    Method(names)
                ),
                fix: "if it should retry, put a `Clone` bound on the trait's parameter, or take a reference"
                    .into(),
            });
        }
    }
}
