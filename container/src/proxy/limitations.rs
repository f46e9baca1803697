//! This module detects the methods of a generic trait that an interceptor cannot fully handle, and
//! records advice about those methods for the user.
//!
//! The proxy of a generic trait such as `Repo<T>` is type-checked once, with only the bounds that the
//! trait declares. If `T` turns out to be a `Result`, the interceptor cannot see its errors. If `T` has
//! no `Clone` bound, the interceptor cannot retry a method that takes a `T`, even if the actual type is
//! `Clone`.

use super::call::{Method, MethodNames};
use crate::error::text::short_name;
use crate::registrations::Caveat;
use crate::wiring::type_names::success;

/// Collects advice for the user about the methods of a generic trait that an interceptor cannot fully
/// handle. The interceptor either cannot retry such a method, or cannot see the method's errors. Each
/// call of `Builder::intercept` collects its own advice.
pub struct Limitations {
    /// The advice collected so far about methods that the interceptor cannot retry, or whose errors it
    /// cannot see.
    pub(super) found: Vec<Caveat>,
    /// Whether the interceptor might retry a call. It is `false` only for `Traced`, which never retries.
    pub(super) may_repeat: bool,
}

impl Limitations {
    /// Records advice for the user if an interceptor cannot see the errors of a method that returns a
    /// type parameter.
    ///
    /// For example, `Repo<T>` may have a method `fn get(&self) -> T`. The proxy is compiled without
    /// knowing `T`. If `T` turns out to be a `Result`, an interceptor would treat an `Err` as a
    /// success.
    ///
    /// - `parameter`: the name of the type parameter, such as `"T"`.
    /// - `actual`: the name of the type that the user substituted for it.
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

    /// Records advice for the user if an interceptor cannot retry a method of a generic trait. That
    /// happens if the method takes a generic argument by value, and the trait's bounds do not make the
    /// argument `Clone`.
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
